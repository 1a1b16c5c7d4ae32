# Other kernels call this module through single.pxd; it has nothing for Python.
