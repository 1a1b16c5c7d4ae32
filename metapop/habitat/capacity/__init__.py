"""Metapopulation capacity, and what would change it (Hanski & Ovaskainen 2000).

Start at `result`, which lists the analyses. `landscape_matrix` is the matrix, and `solve` finds its
leading eigenvalue.
"""

from metapop._legacy import moved as __getattr__  # noqa: F401  (pickles name this folder as a module)
