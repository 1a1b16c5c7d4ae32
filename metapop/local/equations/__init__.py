"""Maps that are written as equations.

Start at `maps`. Text goes through `syntax` to a `graph` of operations, which `derivatives` differentiates
and `program` turns into instructions for the kernels. `bounds` proves a bound on the slope, and `typeset`
writes LaTeX. No text is ever run as Python.
"""
