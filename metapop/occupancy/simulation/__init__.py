"""The stochastic occupancy model. Start at `simulate`, which draws `by_events` or `by_sums`."""
