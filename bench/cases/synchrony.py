"""How often `synchrony` calls unrelated sites related, and how often it finds a true relation.

``python -m bench.cases.synchrony [TRIALS]`` prints the tables of the manual.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

import metapop as mp
from bench.case import probe

BURN_IN = 200
Process = Callable[[np.ndarray], np.ndarray]


def autoregressive(*coefficients: float) -> Process:
    return functools.partial(lfilter, [1], [1, *np.negative(coefficients)], axis=0)


def cycle(period: float) -> Process:
    """A noisy cycle that loses 5% of its amplitude a year."""
    return autoregressive(2 * 0.95 * np.cos(2 * np.pi / period), -(0.95**2))


def ricker(r: float) -> Process:
    def run(noise: np.ndarray) -> np.ndarray:
        x = np.ones(noise.shape)
        for t in range(1, len(x)):
            x[t] = x[t - 1] * np.exp(r * (1 - x[t - 1]) + 0.2 * noise[t])
        return x

    return run


PROCESSES = {
    **{f"autocorrelation {a}": autoregressive(a) for a in (-0.9, -0.5, 0, 0.5, 0.9)},
    **{f"Ricker, r = {r}": ricker(r) for r in (1.9, 2.2, 2.833)},
    **{f"{period}-year cycle": cycle(period) for period in (4, 10, 20)},
}


def results(
    process: Process, times: int, sites: int, trials: int, shared: float = 0, ring: bool = True
) -> list:
    """``shared`` is the correlation of the noise that drives any two sites."""
    noise = np.random.default_rng([times, sites]).normal(size=(BURN_IN + times, trials, sites + 1))
    series = process(np.sqrt(1 - shared) * noise[..., 1:] + np.sqrt(shared) * noise[..., :1])[BURN_IN:]
    neighbours = "ring" if ring else None
    return [mp.synchrony(series[:, k], neighbours=neighbours, rng=1, workers=1) for k in range(trials)]


def related(found: list) -> str:
    return f"{100 * np.mean([each.verdict != 'unrelated' for each in found]):.1f}"


def false_alarms(process: Process, trials: int) -> list[str]:
    designs = ((12, 8, True), (30, 8, True), (12, 8, False), (30, 8, False), (12, 2, False), (30, 2, False))
    return [related(results(process, times, sites, trials, ring=ring)) for times, sites, ring in designs]


def power(process: Process, trials: int) -> list[str]:
    cells = []
    for times, shared in ((12, 0.3), (30, 0.3), (12, 0.6), (30, 0.6)):
        found = results(process, times, 8, trials, shared)
        cells.append(f"{100 * np.mean([each.verdict == 'move together' for each in found]):.0f}")
        if isinstance(process, functools.partial):  # a linear process is as correlated as its noise
            low, high = np.transpose([each.neighbour_interval for each in found])
            cells[-1] += f" ({100 * np.mean((low < shared) & (shared < high)):.0f})"
    return cells


@probe
def synchrony_false_alarms() -> Iterator[tuple[str, str, str]]:
    for name in ("autocorrelation -0.9", "Ricker, r = 2.2", "10-year cycle"):
        measured = related(results(PROCESSES[name], 12, 8, 1_000))
        yield f"unrelated sites called related: {name}, 12 times", f"{measured}%", "5%"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
    for row, trials in ((false_alarms, count), (power, count // 2)):
        for name, process in PROCESSES.items():
            print(f"| {name} | {' | '.join(row(process, trials))} |", flush=True)
