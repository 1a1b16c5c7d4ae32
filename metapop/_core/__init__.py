"""What every subject shares: argument checks, immutable values, results, seeds, limits on memory and wording.

Start at `value`, the base of every model and result. `parallel` has threads and grids.
"""
