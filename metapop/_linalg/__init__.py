"""Leading eigenvalues and factorisations. It knows nothing of patches.

`eigen` (symmetric) and `perron` (asymmetric) find the largest eigenvalue of a non-negative matrix, with
bounds. `components` finds the two largest moduli of a sparse one. Only `arpack` calls ARPACK, and only
`factors` calls SuperLU.
"""
