"""The exact Markov chain of a few patches, in plain NumPy: the reference for every simulated decision."""

from typing import NamedTuple

import numpy as np


class Exact(NamedTuple):
    states: np.ndarray  # state × patch
    chances: np.ndarray  # year × state

    def risk(self, patches=slice(None)):
        """The chance that these patches are all empty in the last year."""
        return self.chances[-1, ~self.states[:, patches].any(axis=1)].sum()

    @property
    def occupied(self):
        return self.chances @ self.states.sum(axis=1)

    @property
    def mean_occupied(self):
        return self.occupied[1:].mean()


def chain(land, c, e, years, start=1.0, scale=1.0):
    """With the paper's exponents and an exponential kernel."""
    n, areas = len(land), land.areas
    states = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    gain = c * (states * areas) @ (np.exp(-land.distances() / scale) * (1 - np.eye(n)))
    rate = gain + e / areas
    after = states * np.exp(-rate) + (1 - np.exp(-rate)) * gain / rate
    step = np.where(states, after[:, None], 1 - after[:, None]).prod(axis=2)
    chances = [np.where(states, start, 1 - np.asarray(start, float)).prod(axis=1)]
    for _ in range(years):
        chances.append(chances[-1] @ step)
    return Exact(states, np.array(chances))
