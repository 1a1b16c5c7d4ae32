"""Running a system on the kernels.

Start at `stepping`, through which every analysis runs a model. `plans` translates a system for the
kernels, and `agents` chooses the samplers of individuals.
"""
