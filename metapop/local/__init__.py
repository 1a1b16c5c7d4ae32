"""What happens inside a patch: growth and noise.

Start at `maps` and `noise`, which hold the built-in ones. `interface` is what a map must provide, and
`packing` hands one to the kernels.
"""
