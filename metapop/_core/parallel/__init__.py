"""Running work on threads and clusters, with progress and Ctrl-C.

Start at `pool`, which every long call uses. `side_by_side` spreads replicates over vector lanes, and
`grid` runs the cells of a sweep, with `executors` and `checkpoint` under it.
"""
