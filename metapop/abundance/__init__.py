"""Densities or individuals in coupled patches.

Start at `model`, the public class, which lists the analyses. Its data is in `system`, and `engine` runs
it.
"""
