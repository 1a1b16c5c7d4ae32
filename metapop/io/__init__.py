"""Reading and writing files.

The public readers are in `landscapes`, `series` and `matrices`; `output` writes results. They stand on
`tabular` and `gis`. `saving` stores metapop's own objects.
"""
