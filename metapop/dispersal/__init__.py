"""The shares of individuals that move between patches.

Start at `matrix`, the public class, whose data is in `shares` and `links`. `topology`, `flows` and
`search` make links; `spectrum` says how fast they even out differences.
"""
