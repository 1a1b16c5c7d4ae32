"""Surveys of a species with every term, simulated in plain NumPy from the manual's equations."""

import dataclasses

import numpy as np

import metapop as mp


@dataclasses.dataclass
class World:
    """A random landscape of 0.8 patches to the unit square, with an exponential kernel."""

    n: int = 100
    seed: int = 0
    colonization: float = 0.08
    extinction: float = 0.3
    scale: float = 1.0
    exponents: tuple = (1.0, 1.0, 0.0)
    year_sd: tuple = (0.0, 0.0)
    year_correlation: float = 0.0
    patch_sd: float = 0.0
    background: float = 0.0
    rescue: float = 0.0
    food: float = 0.0  # on log C: an attribute of the patches
    drought: float = 0.0  # on log E: by patch and year
    effort: float = 0.0  # on the logit of detection: by visit
    detection: float = 1.0

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        xy, self.areas = rng.uniform(0, (self.n / 0.8) ** 0.5, (self.n, 2)), rng.lognormal(0, 0.8, self.n)
        food = rng.normal(size=self.n)
        self.land = mp.Landscape(xy, self.areas).with_attributes({"food": food})
        self.kernel = np.exp(-np.hypot(*(xy[:, None] - xy).T) / self.scale) * (1 - np.eye(self.n))
        self.effects = self.patch_sd * rng.normal(size=self.n)
        self.attract = self.colonization * self.areas ** self.exponents[2]
        self.attract = self.attract * np.exp(self.food * (food - food.mean()) + self.effects)

    def step(self, occupied, drought=0.0):
        """One year on, for one state or for a row of each run."""
        z = self.rng.normal(size=(2, *occupied.shape[:-1], 1))
        second = self.year_correlation * z[0] + (1 - self.year_correlation**2) ** 0.5 * z[1]
        arrivals = (occupied * self.areas ** self.exponents[1]) @ self.kernel
        arrivals = arrivals * self.attract * np.exp(self.year_sd[0] * z[0])
        loss = np.exp(self.year_sd[1] * second + self.drought * drought - self.effects)
        loss = loss * self.extinction / self.areas ** self.exponents[0] * (1 + arrivals) ** -self.rescue
        gain = arrivals + self.background
        turned = 1 - np.exp(-gain - loss)
        return 1.0 * (
            self.rng.random(occupied.shape) < occupied * (1 - turned) + turned * gain / (gain + loss)
        )

    def surveys(self, count=10, gap=1, visits=1, missing=0.0):
        """What `read_series` would give, after 20 years of burn-in. ``states`` keeps the truth."""
        occupied, states, droughts = np.ones(self.n), [], self.rng.normal(size=(count, self.n))
        for _ in range(20):
            occupied = self.step(occupied, self.rng.normal(size=self.n))
        for drought in droughts:
            states.append(occupied)
            for _ in range(gap):
                occupied = self.step(occupied, drought)
        self.states, effort = np.array(states), self.rng.normal(size=(count, self.n, visits))
        odds = np.exp(self.effort * effort) * self.detection
        seen = self.states[:, :, None] * (self.rng.random(effort.shape) < odds / (odds + 1 - self.detection))
        seen[self.rng.random(self.states.shape) < missing] = np.nan
        covariates = {"drought": droughts, "effort": effort}
        return Series(seen.max(axis=2), gap * np.arange(count), self.land.ids, seen, covariates)

    def truth(self):
        """By the names of a fit's estimates."""
        named = ("colonization", "extinction", "scale", "patch_sd", "background", "rescue", "detection")
        exponents = (f"{name}_exponent" for name in ("extinction", "emigration", "immigration"))
        return {
            **{name: getattr(self, name) for name in named},
            **dict(zip(exponents, self.exponents, strict=True)),
            "threshold": self.extinction / self.colonization,
            "colonization_year_sd": self.year_sd[0],
            "extinction_year_sd": self.year_sd[1],
            "year_correlation": self.year_correlation,
            "colonization:food": self.food,
            "extinction:drought": self.drought,
            "detection:effort": self.effort,
        }


@dataclasses.dataclass
class Series:
    values: np.ndarray
    times: np.ndarray
    ids: np.ndarray
    visits: np.ndarray
    covariates: dict
