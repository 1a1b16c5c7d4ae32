"""Synchrony of observed counts. Start at `synchrony`."""
