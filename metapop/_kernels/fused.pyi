# Other kernels call this module through fused.pxd; it has nothing for Python.
