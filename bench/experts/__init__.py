"""What an expert would write in Numba: replicates innermost, fast-math, few logarithms, and tables.

Each loop serves one model only, checks nothing, and is free to give other bits on another processor.
"""
