"""Plain versions of the individuals' chain: dense, slow, and built from SciPy's distributions."""

import itertools
import math

import numpy as np
from scipy import signal, stats

import metapop as mp

LOGISTIC, RICKER = mp.Logistic(4), mp.Ricker(math.log(17))
#: Two patches, solved independently: the map, N₀, the start, the rate and the mean lifetime.
LOGISTIC_LIFETIMES = [
    (LOGISTIC, 20, (5, 10), 0, 8.276),
    (LOGISTIC, 20, (5, 10), 0.05, 39.694),
    (LOGISTIC, 20, (5, 10), 0.17, 160.261),
    (LOGISTIC, 20, (5, 10), 0.5, 146.606),
    (LOGISTIC, 100, (25, 50), 0.05, 811.651),
    (LOGISTIC, 100, (25, 50), 0.15, 1218.409),
    (LOGISTIC, 100, (25, 50), 0.17, 1198.965),
    (LOGISTIC, 100, (25, 50), 0.5, 613.047),
]


def agents(local, rate, n0, *noise, n=2):
    return mp.Metapopulation(local, mp.DispersalMatrix.ring(n, rate), noise=[mp.Demographic(n0), *noise])


def binomial_law(trials, chance, last):
    """The mass at 0…last, with the trials rounded at random and the tail put on the last count."""
    k, whole = np.arange(last + 1), math.floor(trials)
    up = trials - whole
    mass = (1 - up) * stats.binom.pmf(k, whole, chance) + up * stats.binom.pmf(k, whole + 1, chance)
    mass[-1] += (1 - up) * stats.binom.sf(last, whole, chance) + up * stats.binom.sf(last, whole + 1, chance)
    return mass


def logistic_law(r, n0):
    return lambda n: binomial_law(r * n, max(0, 1 - n / n0), math.ceil(n0))


def poisson_law(f, n0, last):
    return lambda n: stats.poisson.pmf(np.arange(last + 1), n0 * f(n / n0))


def dense_chain(laws, matrix, strikes=(0, 0)):
    """The transition matrix of two patches, and the side of its square of states."""
    side = len(laws[0](1)) + len(laws[1](1)) - 1

    def one_patch(law, column):
        """By count: the joint law of its offspring that end in each patch."""
        one, sent = np.array([[max(0, 1 - column.sum()), column[1]], [column[0], 0]]), [np.ones((1, 1))]
        while len(sent) < len(law(1)):
            sent.append(signal.convolve2d(sent[-1], one))
        sent = np.array([np.pad(joint, (0, len(sent) - len(joint))) for joint in sent])
        return [np.tensordot(law(n), sent, 1) for n in range(side)]

    rows = []
    for first, second in itertools.product(*map(one_patch, laws, np.transpose(matrix))):
        joint, empty = signal.convolve2d(first, second), np.eye(side)[0]
        joint = (1 - strikes[0]) * joint + strikes[0] * np.outer(empty, joint.sum(axis=0))
        rows.append(((1 - strikes[1]) * joint + strikes[1] * np.outer(joint.sum(axis=1), empty)).ravel())
    return np.array(rows), side


def lifetimes(transition):
    """From each state but the first, which is extinction."""
    return np.linalg.solve(np.eye(len(transition) - 1) - transition[1:, 1:], np.ones(len(transition) - 1))


def lifetime_by_elimination(transition, start):
    """Remove the other states one by one. Nothing is subtracted, so any lifetime keeps its digits."""
    moves, time = transition.copy(), np.ones(len(transition))
    for k in set(range(1, len(moves))) - {start}:
        moves[k, k] = 0
        through = moves[:, k] / moves[k].sum()
        moves, time = moves + np.outer(through, moves[k]), time + through * time[k]
        moves[:, k] = 0
    return time[start] / moves[start, 0]
