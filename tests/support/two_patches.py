"""Two coupled logistic patches in plain Python, and the closed forms of Kendall & Fox (1998)."""

import numpy as np

import metapop as mp


def model(r, rate, n=2, local=mp.Logistic, **options):
    return mp.Metapopulation(local(r), mp.DispersalMatrix.ring(n, rate), **options)


def step(x, r, rate):
    """Eq. 2, for states whose last axis is the two patches."""
    grown = np.asarray(r) * x * (1 - x)
    return (1 - rate) * grown + rate * grown[..., ::-1]


def run(x, r, rate, steps):
    x = np.asarray(x, dtype=float)
    for _ in range(steps):
        x = step(x, r, rate)
    return x


def in_phase(r):
    """II.3."""
    return np.array([[(r + 1 + sign * np.sqrt((r + 1) * (r - 3))) / (2 * r)] * 2 for sign in (1, -1)])


def out_of_phase(r, rate):
    """II.4."""
    g = 1 - 2 * rate
    u, v = 1 / (r * g), np.sqrt((r * g + 1) * ((r - 2) * g - 1)) / (r * g)
    return np.array([[u + v + 1, u - v + 1], [u - v + 1, u + v + 1]]) / 2


def anti_phase(r, rate):
    """II.5 with u > 0: one point for each sign of the root, with v > 0."""
    g = 1 - 2 * rate
    a = r * (r - 2) * g * g
    u = np.sqrt((a - 1 + np.array([1, -1]) * np.sqrt((a - 3) * (a + 1))) / (2 * r * r * g * g))
    v = np.sqrt(1 - u * u - 2 / r - 2 / (r**3 * g * g * u))
    return np.transpose([u + v + 1, u - v + 1]) / 2


def spatial_doubling(rate):
    """III.2."""
    return 2 + 1 / (1 - 2 * rate)


def pitchfork(rate):
    """III.4."""
    return 1 + np.sqrt(1 + 3 / (1 - 2 * rate) ** 2)


def focus(rate):
    """III.5."""
    return 1 + np.sqrt(1 + (2 - 3 * rate) ** 2 / (1 - 2 * rate) ** 3)


def neimark_sacker(rate):
    """III.6."""
    return 1 + np.sqrt(1 + 3 / (1 - 2 * rate) + 2 / (1 - 2 * rate) ** 2)


def two_piece_chaos(rate):
    """III.7, a numerical fit."""
    return 1 + np.sqrt(9.61 - 9.71 / (1 - 2 * rate) + 7.19 / (1 - 2 * rate) ** 2)


def multipliers(r, rate):
    """A.12."""
    g = 1 - 2 * rate
    root = 2 * rate * np.sqrt(complex((2 - 3 * rate) ** 2 - r * (r - 2) * g**3))
    return (2 + 2 * (1 - 5 * rate) * (1 - rate) - r * (r - 2) * g**3 + np.array([root, -root])) / g**2


def rotation_number(rate):
    """A.14."""
    rise = 2 * rate * np.sqrt((1 - 3 * rate) * (1 - rate))
    return 0.5 - np.arctan(rise / (1 - 4 * rate + 2 * rate**2)) / (2 * np.pi)
