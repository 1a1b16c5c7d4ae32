"""The worth of a landscape, by each objective. `protocol` says what the tools ask of one.

To add an objective, write a class that meets `Worth` and `CorridorWorth`, and name it in `objectives`.
"""
