"""Population viability: the risk of falling to a threshold, and what management does to it.

Start at `analysis`. `actions` has the kinds of management, and `schedule` hands them to the kernels.
`result` summarises the runs, and `comparison` sets two plans side by side.
"""
