"""Where the patches are, how dispersal falls with distance, and what a landscape can support.

Start at `landscape`, the public class. Its data is in `patches`, and each of its analyses is a function in
a file of its own.
"""
