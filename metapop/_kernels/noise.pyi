# Other kernels call this module through noise.pxd; it has nothing for Python.
