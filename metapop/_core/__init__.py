"""What every layer shares: checks, values, seeds and the thread pool."""
