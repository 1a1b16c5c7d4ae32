"""Analyses of a local map coupled by a dispersal matrix, one a file."""
