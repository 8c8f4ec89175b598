"""Tilted inputs, after Clark."""
