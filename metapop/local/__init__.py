"""What happens inside a patch: maps and noise."""
