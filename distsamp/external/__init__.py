"""Simulators that are programs, with input decks and output files."""
