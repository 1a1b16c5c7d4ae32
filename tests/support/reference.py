"""Plain NumPy versions of the maps and of one generation, to hold the kernels against."""

import numpy as np

import metapop as mp

D = mp.DispersalMatrix


def hosts(x, c, b, gamma):
    escape = np.exp(-gamma * x[..., 1])
    return np.stack((c * x[..., 0] * escape, b * x[..., 0] * (1 - escape)), axis=-1)


def logistic(x, r):
    return r * x * (1 - x)


def stages(x, fecundity):
    out = np.empty_like(x)
    out[..., 0] = fecundity * x[..., 1] * np.exp(-x[..., 0] - x[..., 1])
    out[..., 1] = 0.6 * x[..., 0] + 0.3 * x[..., 1]
    return out


def beetle(x, b, c, mu):
    larvae, pupae, adults = np.moveaxis(x, -1, 0)
    eggs = b * adults * np.exp(-0.012 * (larvae + adults))
    return np.stack([eggs, 0.8 * larvae, pupae * np.exp(-c * adults) + (1 - mu) * adults], axis=-1)


def waves(x, a, power):
    return a * np.sin(2 * np.tanh(x)) / (2 + np.cos(x) + x**power)


#: The NumPy form of each map below that is made from equations, by its species.
WRITTEN = {("L", "P", "A"): beetle, ("x",): waves}
FORMULAS = {
    "Logistic": logistic,
    "Ricker": lambda x, r: x * np.exp(r * (1 - x)),
    "BevertonHolt": lambda x, R, K: R * x / (1 + (R - 1) * x / K),
    "Hassell": lambda x, R, a, b: R * x / (1 + a * x) ** b,
    "Sigmoidal": lambda x, a, n: a * x / (1 + x**n),
    "Tent": lambda x, slope: slope * np.minimum(x, 1 - x),
    "AlleeRicker": lambda x, r, threshold: x * np.exp(r * (1 - x) * (x - threshold)),
    "NicholsonBailey": hosts,
}

MAPS = {
    "logistic": mp.Logistic(3.8),
    "ricker": mp.Ricker(2.9),
    "beverton-holt": mp.BevertonHolt(2.5, K=3),
    "hassell": mp.Hassell(40, 2, 6),
    "sigmoidal": mp.Sigmoidal(3, 7),
    "tent": mp.Tent(1.7),
    "allee": mp.AlleeRicker(3.5, 0.2),
    "hosts": mp.NicholsonBailey(1.5, 1.2, 0.3),
    "own": mp.LocalMap.from_function(logistic, r=3.7, max_slope=lambda r: r),
    "stages": mp.LocalMap.from_function(stages, species=2, domain=(0, 2), fecundity=12.0),
    "seasons": mp.LocalMap.cycle([mp.Logistic(3.2), mp.Ricker(0.8), mp.Logistic(3.9)]),
    "waves": mp.LocalMap.from_equations(
        "a*sin(2*tanh(x))/(2 + cos(x) + x^power)", domain=(0, 3), a=5, power=2.5
    ),
    "beetle": mp.LocalMap.from_equations(
        {"L": "b*A*exp(-0.012*(L + A))", "P": "0.8*L", "A": "P*exp(-c*A) + (1 - mu)*A"},
        domain=(0, 20),
        b=6.6,
        c=0.35,
        mu=0.96,
    ),
}


def grow(local, x, step=0):
    if hasattr(local, "maps"):
        return grow(local.maps[step % len(local.maps)], x)
    if hasattr(local, "equations"):
        formula = WRITTEN[tuple(local.equations)]
    else:
        formula = FORMULAS.get(type(local).__name__) or local.function
    return np.maximum(formula(x, **local.parameters), 0)


def density_matrices(model):
    several = (
        model.dispersal if isinstance(model.dispersal, tuple) else [model.dispersal] * model.local.species
    )
    return [d.toarray() * d.sizes / d.sizes[:, None] for d in several]


def generation(model, x, step=0):
    """The next state, for x of shape (..., patch[, species])."""
    y, matrices = grow(model.local, x, step), density_matrices(model)
    if model.local.species == 1:
        return y @ matrices[0].T
    return np.stack([y[..., s] @ matrix.T for s, matrix in enumerate(matrices)], axis=-1)


def random_shares(n, density, seed, *, loss=0.0, rate=0.4):
    rng = np.random.default_rng(seed)
    links = rng.random((n, n)) ** 4 * (rng.random((n, n)) < density) + np.roll(np.eye(n), 1, axis=0) / 10
    np.fill_diagonal(links, 0)
    leaving = rate * rng.uniform(0.3, 1, n)
    return links / links.sum(axis=0) * leaving * (1 - loss) + np.diag(1 - leaving)


def couplings():
    """One matrix for each way that the kernels store and walk them."""
    mask = np.ones((4, 5), dtype=bool)
    mask[1, 2] = mask[3, 0] = False
    sizes = np.random.default_rng(0).uniform(0.3, 3, 19)
    return {
        "one": D.equal(1, 0.3),
        "pair": D.equal(2, 0.2),
        "equal": D.equal(11, 0.6),
        "ring": D.ring(10, 0.5),
        "chain": D.chain(5, 0.4, edges="share"),
        "lattice": D.lattice((5, 11), 0.3),
        "cube": D.lattice((3, 4, 3), 0.5),
        "masked": D.lattice((4, 5), 0.7, periodic=False, mask=mask),
        "sparse": D(random_shares(19, 0.15, 1, loss=0.2), rows="destination", sizes=sizes),
        "dense": D(random_shares(19, 0.9, 2), rows="destination"),
    }
