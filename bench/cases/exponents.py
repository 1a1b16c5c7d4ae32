"""Lyapunov exponents."""

from __future__ import annotations

from typing import Any

import numpy as np

import metapop as mp
from bench.case import Race, case
from bench.cases.maps import D, jit, ring
from bench.experts import exponents as expert
from bench.machine import timed


@jit
def over_r(rs: Any, start: float, steps: int, burn_in: int) -> Any:
    found = np.empty_like(rs)
    for k, r in enumerate(rs):
        x, total = start, 0.0
        for _ in range(burn_in):
            x = r * x * (1 - x)
        for _ in range(steps):
            total += np.log(abs(r * (1 - 2 * x)))
            x = r * x * (1 - x)
        found[k] = total / steps
    return found


@case(
    "logistic Lyapunov exponent at 2,000 values of r, 10,000 steps", "Numba", 30, expert_goal=2, threads=True
)
def exponent_over_r() -> Race:
    rs = np.linspace(2.5, 4, 2000)

    def agree_but_for_chaos(ours: Any, theirs: Any) -> None:
        np.testing.assert_allclose(ours[rs < 3.56], theirs[rs < 3.56], atol=1e-6)
        np.testing.assert_allclose(ours, theirs, atol=0.05)

    return Race(
        lambda workers: mp.Logistic(rs).lyapunov(10_000, initial=0.3, workers=workers),
        lambda: over_r(rs, 0.3, 10_000, 1000),
        lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-9),
        flops=2000 * (5e4 + 3e3),  # five operations a step, and three in the burn-in
        expert=lambda: expert.over_r(rs, 0.3, 10_000, 1000),
        expert_agrees=agree_but_for_chaos,
    )


@jit
def spectrum_by_qr(r: float, rate: float, start: Any, steps: int) -> Any:
    n = len(start)
    x, y, q, pushed, total = start.copy(), np.empty(n), np.eye(n), np.empty((n, n)), np.zeros(n)
    for _ in range(steps):
        for i in range(n):
            q[i] *= r * (1 - 2 * x[i])
            y[i] = r * x[i] * (1 - x[i])
        for i in range(n):
            left, right = q[i - 1], q[i + 1 - n]
            for j in range(n):
                pushed[i, j] = (1 - rate) * q[i, j] + rate / 2 * (left[j] + right[j])
        ring(y, x, rate)
        basis, upper = np.linalg.qr(pushed)
        q[:] = basis
        for i in range(n):
            total[i] += np.log(abs(upper[i, i]))
    return np.sort(total)[::-1] / steps


@jit
def mapping(x: Any, parameters: Any) -> Any:
    out = np.empty_like(x)
    ring(parameters[0] * x * (1 - x), out, parameters[1])
    return out


@jit
def jacobian(x: Any, parameters: Any, *_: Any) -> Any:
    n, rate = len(x), parameters[1]
    found = np.zeros((n, n))
    for j in range(n):
        slope = parameters[0] * (1 - 2 * x[j])
        found[j, j], found[j - 1, j], found[j + 1 - n, j] = (
            (1 - rate) * slope,
            rate / 2 * slope,
            rate / 2 * slope,
        )
    return found


@case(
    "whole spectrum, ring of 64 patches, 2,000 steps",
    "the faster of Numba with QR and pynamicalsys",
    5,
    threads=True,
)
def spectrum() -> Race:
    from pynamicalsys import DiscreteDynamicalSystem

    before, steps = np.random.default_rng(1).random(64), 2000
    start = mapping(before, np.array([3.9, 0.2]))  # pynamicalsys takes a step before its first Jacobian
    peer = DiscreteDynamicalSystem(
        mapping=mapping, jacobian=jacobian, system_dimension=64, number_of_parameters=2
    )
    rivals = [lambda steps: spectrum_by_qr(3.9, 0.2, start, steps)] + [
        lambda steps, method=method: np.sort(
            peer.lyapunov(before.copy(), steps, parameters=[3.9, 0.2], method=method)
        )[::-1]
        for method in ("QR", "QR_HH")
    ]
    fastest = min(rivals, key=lambda rival: min(timed(lambda: rival(200)) for _ in range(3)))
    model = mp.Metapopulation(mp.Logistic(3.9), D.ring(64, 0.2))

    def agree(ours: Any, theirs: Any) -> None:  # the orbit is the same, and the starting vectors are not
        for found in (theirs, *(rival(steps) for rival in rivals if rival is not fastest)):
            np.testing.assert_allclose(ours, found, atol=0.02)
            np.testing.assert_allclose(ours.sum(), found.sum(), atol=1e-8)

    return Race(
        lambda workers: model.lyapunov(steps, burn_in=0, initial=start, rng=1, workers=workers).exponents,
        lambda: fastest(steps),
        agree,
        flops=steps * (2 * 64**3 + 9 * 64**2),
        expert=lambda: expert.ring_spectrum(3.9, 0.2, start, steps, 8),
        expert_agrees=lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=0.02),
    )
