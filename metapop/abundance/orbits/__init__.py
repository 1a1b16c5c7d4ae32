"""Attractors, periodic orbits and bifurcations of the model without noise (Kendall & Fox 1998).

Start at `attractor` for what an orbit settles on, and at `periodic` for Newton's method. `skeleton` has
the step and its Jacobian.
"""
