# Other kernels call this module through coupling.pxd; it has nothing for Python.
