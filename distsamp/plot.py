"""Plots of a result, as Matplotlib figures."""
