"""Which patches to keep under a budget. Start at `selection`."""
