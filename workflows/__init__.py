"""Example campaigns, to copy and edit."""
