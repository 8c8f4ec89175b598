"""Nested simulation, after Andradóttir and Glynn."""
