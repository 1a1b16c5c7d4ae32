"""Whether a species persists, and which patches matter. Start at `assess`."""
