"""Simulators that ship with distsamp, registered as any plug-in would be."""
