"""The occupancy model in plain NumPy, for an exponential kernel."""

import itertools

import numpy as np

import metapop as mp


def small_model(seed=1, n=6, size=2.0, **options):
    land = mp.Landscape.random(n, size=size, rng=seed)
    return mp.OccupancyModel(land, mp.Exponential(1.0), **{"colonization": 0.5, "extinction": 0.4} | options)


def rates(model):
    """The matrix that takes p to C, and E."""
    area = model.landscape.effective_areas
    u = model.landscape.distances() / model.kernel.scale
    k = (1 + u) ** -model.kernel.exponent if isinstance(model.kernel, mp.PowerLaw) else np.exp(-u)
    np.fill_diagonal(k, float(model.self_colonization))
    gain = (
        model.colonization * area[:, None] ** model.immigration_exponent * k * area**model.emigration_exponent
    )
    return gain, model.extinction / area**model.extinction_exponent


def step(gain, loss, state, dt=1.0):
    c = state @ gain.T
    g = 1 - np.exp(-(c + loss) * dt)
    return state * (1 - g * loss / (c + loss)) + (1 - state) * g * c / (c + loss)


def chain(model, dt=1.0, factor=1.0):
    """All 2ⁿ states, in the order of their binary numbers, and the transition matrix between them."""
    gain, loss = rates(model)
    states = np.array(list(itertools.product([0.0, 1.0], repeat=len(loss))))
    p = step(gain, loss * factor, states, dt)[:, None, :]
    return states, np.where(states[None] > 0, p, 1 - p).prod(axis=2)


def capacity(model):
    gain, loss = rates(model)
    return np.linalg.eigvals(gain / loss[:, None]).real.max() * model.threshold


def fixed_point(model):
    """Dense Newton steps from p = 1."""
    gain, loss = rates(model)
    w, p = gain / loss[:, None], np.ones(len(loss))
    for _ in range(80):
        s = w @ p
        change = np.linalg.solve(np.eye(len(p)) - w / (1 + s)[:, None] ** 2, p - s / (1 + s))
        p = p - change
        if np.abs(change).max() < 1e-11 * p.max():
            break
    return p


def surveys(model, years, seed, missing=0.0):
    """Surveys drawn by NumPy, after ten years of burn-in."""
    rng, (gain, loss) = np.random.default_rng(seed), rates(model)
    rows = [(rng.random(len(loss)) < 0.5) * 1.0]
    for gap in [1.0] * 10 + list(np.diff(years)):
        rows.append((rng.random(len(loss)) < step(gain, loss, rows[-1], gap)) * 1.0)
    found = np.array(rows[10:])
    return np.where(rng.random(found.shape) < missing, np.nan, found)
