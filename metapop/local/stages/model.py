"""`Stages`: a projection matrix as a local map."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact
from metapop._core.aliases import Seed
from metapop._core.checks import Floats, Ints
from metapop._core.value import cached, evolve, fields_of, shown
from metapop._core.wording import counted, option
from metapop._kernels import plan
from metapop.dispersal.entries import labelled
from metapop.local.base import LocalMap
from metapop.local.interface import ALONE, Limits, Parameter, Setting
from metapop.local.stages import demography, life_cycle, projection
from metapop.local.stages.life_cycle import StageNames
from metapop.local.stages.stochastic import StochasticGrowth, stochastic_growth

Density = Literal["ceiling", "beverton-holt", "ricker"]
DENSITIES = ("ceiling", "beverton-holt", "ricker")
_USUAL_NUMBER = 100.0  # without K, random starts have up to this many in a stage


class Stages(LocalMap):
    """A life cycle in stages: n′ = A·n, where column j of A is what one individual of stage j leaves.

    A = F + U, births and survival. With `Demographic` noise, the individuals of a stage go through one
    multinomial on their column of U, and births are Poisson. λ and the other figures are those of A
    without density dependence: of the mean matrix for a set of years, and one a patch with ``per="patch"``.

    Parameters
    ----------
    matrix : array_like or data frame
        Stages × stages, with the sources as columns; or a list of such matrices.
    fecundity : array_like or list of stages, optional
        F; or the fertile stages, whose entries into the stages before the first of them are then the
        births. By default it is the first row. Only individuals, `VitalVariation`, R₀ and the generation
        time need it.
    names : sequence of str, optional
    density : {"ceiling", "beverton-holt", "ricker"}, optional
        A ceiling cuts a patch's total to K after growth, all stages in proportion. The others multiply all
        births and survival by 1/(1 + (λ − 1)·N/K) or by λ^(−N/K), so that the total N is at equilibrium at K.
    K : float or array_like, optional
        The capacity of a patch of mean size; that of another is in proportion to its size.
    per : {"year", "patch"}
        What a list of matrices is: equally likely years, of which each step draws one; or one a patch.
    shared_years : bool
        Whether all patches get the same year's matrix, or each draws its own.

    References
    ----------
    Caswell (2001). Matrix Population Models, 2nd edition.

    Examples
    --------
    >>> life = mp.Stages([[0, 4], [0.5, 1]], names=["young", "adult"])
    >>> life.growth_rate, life.stable_stages.round(3).tolist()
    (2.0, [0.667, 0.333])
    """

    _kind = plan.STAGES
    _bounded = False
    _fields = ("matrix", "_fecundity", "names", "density", "K", "per", "shared_years")
    matrix: Floats
    _fecundity: Floats | None
    names: tuple[str, ...]
    density: Density | None
    K: Parameter | None
    per: Literal["year", "patch"]
    shared_years: bool

    def __init__(
        self,
        matrix: ArrayLike,
        fecundity: ArrayLike | StageNames | None = None,
        names: Iterable[str] | None = None,
        density: Density | None = None,
        K: ArrayLike | None = None,
        *,
        per: Literal["year", "patch"] = "year",
        shared_years: bool = True,
    ) -> None:
        values, labels = labelled("matrix", matrix)
        matrices = life_cycle.checked_matrices("matrix", values)  # type: ignore[arg-type]
        if names is None and labels is not None and all(isinstance(label, str) for label in labels):
            names = labels
        names = life_cycle.checked_names(names, matrices.shape[-1])
        if checks.choice("per", per, ("year", "patch")) == "patch" and matrices.ndim == 2:
            raise ValueError(
                f"{option('per', 'patch')} needs a list of matrices, one a patch; got one matrix"
            )
        if (density is None) != (K is None):
            raise ValueError(
                f"{option('density')} and {option('K')} go together, as in "
                f"{option('density', 'ceiling')} with {option('K', 500)}"
            )
        self._assign(
            matrix=matrices,
            _fecundity=None if fecundity is None else life_cycle.births_of(matrices, fecundity, names),
            names=names,
            density=None if density is None else checks.choice("density", density, DENSITIES),
            K=None,
            per=per,
            shared_years=checks.flag("shared_years", shared_years),
        )
        if K is not None:
            self._set(K=K)
        if density not in (None, "ceiling") and (lowest := self._roots.min()) <= 1:
            raise ValueError(
                f"{option('density', density)} needs a growth rate above 1 to have an equilibrium at K, "
                f"but λ is {lowest:.6g}: use {option('density', 'ceiling')}"
            )

    def _set(self, /, **values: ArrayLike) -> None:
        if "K" in values:
            self._assign(K=checks.number_or_array("K", values["K"], minimum=1e-100, maximum=1e100))
        if self._by_patch and isinstance(self.K, np.ndarray) and len(self.K) != len(self.matrix):
            raise ValueError(
                f"K has {len(self.K)} values, but there are matrices for {len(self.matrix)} patches"
            )

    def _replaced(self, changes: dict[str, Any]) -> Self:
        made = super()._replaced(changes)
        made._assign(_roots=self._roots, _projections=self._projections)  # these do not depend on K
        return made

    def _of_patches(self, members: Ints) -> Self:
        if not self._by_patch:
            return super()._of_patches(members)
        fields = fields_of(self).items()
        return evolve(self, **{name: own[members] for name, own in fields if isinstance(own, np.ndarray)})

    def replace(self, /, **changes: Any) -> Self:  # noqa: ANN401  (those of the constructor)
        """A copy with other values of any of the constructor's arguments."""
        if changes.keys() <= self.parameters.keys() and all(value is not None for value in changes.values()):
            return self._replaced(changes)
        made = self._rebuilt(**changes)
        # The old F is kept, so a rise in the births would silently count as survival.
        if (
            "fecundity" not in changes
            and self._fecundity is not None
            and ((made.matrix != self.matrix) & (self._fecundity > 0)).any()
        ):
            raise ValueError(
                f"the new matrix changes entries that hold births, so give {option('fecundity')} too"
            )
        return made

    def _rebuilt(self, **changes: Any) -> Self:  # noqa: ANN401
        return type(self)(**({name.lstrip("_"): value for name, value in fields_of(self).items()} | changes))

    def _verify(self) -> None:
        if self._rebuilt() != self:
            raise ValueError("the fields of the stages do not fit together")

    @cached
    def species(self) -> int:  # type: ignore[override]
        return len(self.names)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {} if self.K is None else {"K": self.K}

    @property
    def fecundity(self) -> Floats:
        """F, the births, in the shape of ``matrix``."""
        if self._fecundity is not None:
            return self._fecundity
        return checks.frozen(self.matrix * (np.arange(self.species) == 0)[:, None])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and what to know about a matrix that is reducible or periodic."""
        found = demography.peculiarities(self._matrices, self._roots)
        if self._fecundity is None:
            found.insert(0, "The first row is taken as the births, and all other entries as survival.")
        if self._is_random:
            found.append(
                f"λ and the elasticities are those of the mean of {len(self.matrix)} yearly matrices."
            )
        return tuple(found)

    # The figures of the matrix.

    def _summarised(self, matrices: Floats) -> Floats:
        """A stack of one matrix a patch, or of the mean alone."""
        stack = matrices.reshape(-1, self.species, self.species)
        return stack if self._by_patch else np.cumsum(stack, axis=0)[-1:] / len(stack)

    def _each(self, values: Floats) -> Any:  # noqa: ANN401  (a float or an array)
        """A figure as users see it: with a leading axis only if patches have their own matrices."""
        if self._by_patch:
            return checks.frozen(values.copy())
        return float(values[0]) if values.ndim == 1 else checks.frozen(values[0].copy())

    @cached
    def _matrices(self) -> Floats:
        return self._summarised(self.matrix)

    @cached
    def _roots(self) -> Floats:
        return demography.growth_rates(self._matrices)

    @cached
    def _vectors(self) -> tuple[Floats, Floats]:
        right, left = (
            demography.leading_vectors(a, self._roots)
            for a in (self._matrices, self._matrices.swapaxes(1, 2))
        )
        return right, left

    def _survival(self, purpose: str) -> Floats:
        survival = self.matrix - self.fecundity
        life_cycle.require_survival(survival, self.names, purpose, self._fecundity is None)
        return survival

    @property
    def growth_rate(self) -> Parameter:
        """λ, the leading eigenvalue of A."""
        return self._each(self._roots)

    @property
    def stable_stages(self) -> Floats:
        """w, the share of each stage in the long run."""
        return self._each(demography.without_residue(self._vectors[0]))

    @property
    def reproductive_values(self) -> Floats:
        """v, what an individual of each stage adds to the future population, with the first stage as 1."""
        values = demography.without_residue(self._vectors[1])
        return self._each(values / np.take_along_axis(values, (values > 0).argmax(axis=1)[:, None], axis=1))

    @property
    def sensitivities(self) -> Floats:
        """∂λ/∂aᵢⱼ, for every entry."""
        return self._each(demography.sensitivities(*self._vectors))

    @property
    def elasticities(self) -> Floats:
        """∂ log λ/∂ log aᵢⱼ. They sum to 1, unless λ is 0."""
        roots = np.where(self._roots > 0, self._roots, np.inf)[:, None, None]
        return self._each(demography.sensitivities(*self._vectors) * self._matrices / roots)

    def _lifetime_births(self, purpose: str) -> Floats:
        survival = self._summarised(self._survival(purpose))
        if demography.growth_rates(survival).max() > 1 - 1e-12:
            raise ValueError(
                f"{purpose} needs individuals that die in the end, but some survive with chance 1"
            )
        visits = np.maximum(np.linalg.inv(np.eye(self.species) - survival), 0)
        return demography.growth_rates(self._summarised(self.fecundity) @ visits)

    @property
    def net_reproductive_rate(self) -> Parameter:
        """R₀, the offspring of a lifetime: the leading eigenvalue of F·(I − U)⁻¹."""
        return self._each(self._lifetime_births("the net reproductive rate"))

    @property
    def generation_time(self) -> Parameter:
        """log R₀ / log λ, in steps; at λ = 1, its limit."""
        offspring = self._lifetime_births("the generation time")
        if offspring.min() < 1e-300:
            raise ValueError("the generation time needs offspring that have offspring, but R₀ is 0")
        by_births = demography.sensitivities(*self._vectors) * self._summarised(self.fecundity)
        with np.errstate(divide="ignore", invalid="ignore"):
            limit, ratio = 1 / by_births.sum(axis=(1, 2)), np.log(offspring) / np.log(self._roots)
        return self._each(np.where(abs(self._roots - 1) < 1e-8, limit, ratio))

    def stochastic_growth_rate(
        self,
        steps: int = 10_000,
        *,
        replicates: int = 64,
        rng: Seed = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> StochasticGrowth:
        """λₛ = exp(mean of log(Nₜ₊₁/Nₜ)) in one patch, over a set of years, without density dependence.

        It is at most the λ of the mean matrix, and equals λ if there is one matrix.

        Parameters
        ----------
        steps, replicates : int
            The years in each run, after 1,000 that are dropped, and the runs.
        rng, workers, progress : optional
            As for ``Metapopulation.simulate``.

        Examples
        --------
        >>> round(mp.Stages([[[2.0]], [[0.5]]]).stochastic_growth_rate(rng=1).value, 2)
        1.0
        """
        if self._by_patch:
            raise ValueError("matrices for patches do not vary between years: growth_rate has each one's λ")
        known = None if self._is_random else float(self._roots[0])
        return stochastic_growth(
            evolve(self, density=None, K=None), known, steps, replicates, rng, workers, progress
        )

    @property
    def max_slope(self) -> Parameter | None:
        """The 2-norm of A; None with density dependence."""
        return None if self.density else self._each(np.linalg.norm(self._matrices, 2, axis=(1, 2)))

    # What the engine asks of a map.

    @property
    def _by_patch(self) -> bool:  # type: ignore[override]
        return self.per == "patch"

    @cached
    def _length(self) -> int | None:
        return len(self.matrix) if self._by_patch else len(self.K) if isinstance(self.K, np.ndarray) else None

    @property
    def _is_random(self) -> bool:  # type: ignore[override]
        return self.matrix.ndim == 3 and len(self.matrix) > 1 and not self._by_patch

    def _mean(self) -> Self:
        if not self._is_random:
            return self
        births = None if self._fecundity is None else self._summarised(self._fecundity)[0]
        return evolve(self, matrix=self._matrices[0], _fecundity=births)

    @property
    def _species_names(self) -> tuple[str, ...]:
        return self.names

    def _limits(self) -> list[Limits]:
        return [(0.0, _USUAL_NUMBER if self.K is None else 2 * self.K / self.species)] * self.species

    def _individuals(self) -> float:
        self._survival("a model of individuals")
        return 1.0

    @cached
    def _projections(self) -> dict[object, projection.Projection]:
        return {}

    def _projection(self, setting: Setting) -> projection.Projection:
        key = setting.draws_years, setting.unit is not None, setting.survival_sd
        if key not in self._projections:
            stack = (lambda a: a) if setting.draws_years and self._is_random else self._summarised
            if key[1:] == (False, None):
                births, survival = stack(self.matrix), None
            else:
                births, survival = stack(self.fecundity), stack(self._survival("variation in vital rates"))
            self._projections[key] = projection.project(births, survival, self.density, *key[1:])
        return self._projections[key]

    def _slots(self, setting: Setting) -> list[Parameter]:
        form, rates = self._projection(setting)
        capacity = (1.0 if self.K is None else self.K) * (1.0 if setting.unit is None else setting.unit)
        crowding: Parameter = 0.0
        if self.density not in (None, "ceiling"):
            strength = self._roots - 1 if self.density == "beverton-holt" else -exact.log(self._roots)
            crowding = self._each(strength) / capacity
        own = [row if self._by_patch and (row != row[0]).any() else float(row[0]) for row in rates]
        return projection.compiled(form, len(rates)).slots([1.0, 1.0, capacity, *own, crowding])

    def _attach(self, made: plan.Plan, phase: int, setting: Setting) -> None:
        form, rates = self._projection(setting)
        projection.compiled(form, len(rates)).attach(made, phase)
        if setting.draws_years and self._is_random:
            made.set_years(phase, rates, self.shared_years)

    @property
    def _cost(self) -> float:
        return 3.0 * self.species + len(self._projection(ALONE).rates)

    def _call(self, *_: object) -> None:
        """The kernels found NaN, which here only an overflow can cause; the run shows as diverged."""

    def __repr__(self) -> str:
        parts = [counted(self.species, "stage")]
        if self.matrix.ndim == 3:
            parts.append(counted(len(self.matrix), self.per))
        if not self._by_patch:
            parts.append(f"growth_rate={self._roots[0]:.6g}")
        if self.density:
            parts.append(f"density={self.density!r}, K={shown(self.K)}")
        if self._fecundity is None:
            parts.append("births taken from the first row")
        return f"<Stages: {', '.join(parts)}>"


def projection_of(life: Stages, setting: Setting) -> projection.Projection:
    """The entries and rates that the kernels read. It raises if they need a split that cannot be made."""
    return life._projection(setting)
