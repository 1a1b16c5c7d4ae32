"""The analyses that a landscape offers as methods."""


class Analyses:
    pass
