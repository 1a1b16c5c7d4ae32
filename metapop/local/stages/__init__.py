"""Stage matrices.

Start at `model`. `life_cycle` holds the matrices and splits them into births and survival, `demography`
has their eigenvalues, `projection` hands them to the kernels, and `stochastic` follows a set of years.
"""
