"""The fused loops over vectors of replicates."""

include "fused.pxi"
