"""Which corridor to build. Start at `ranking`."""
