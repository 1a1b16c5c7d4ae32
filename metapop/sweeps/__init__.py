"""Any analysis over a grid of parameters.

Start at `sweep`. `design` checks one, `work` computes its cells, and `study_file` reads one from TOML.
"""
