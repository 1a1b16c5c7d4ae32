"""The fused loops for one run. This module is compiled with vectors of one number."""

include "fused.pxi"
