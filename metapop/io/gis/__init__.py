"""Layers, rasters and reference systems, and the distances that are measured on them.

Start at `layers` or `rasters`. The packages of the ``geo`` extra load on first use, through `geo`.
"""
