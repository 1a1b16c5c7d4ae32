"""Studies that join several models or many runs."""
