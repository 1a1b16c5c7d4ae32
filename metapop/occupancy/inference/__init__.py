"""Estimating the occupancy model from surveys. Start at `fit`."""
