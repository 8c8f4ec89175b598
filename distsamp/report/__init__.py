"""Plots of a campaign, and the page that gathers them."""
