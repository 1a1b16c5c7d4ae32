"""A landscape, a kernel and capacity's exponents: what every decision starts from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop.habitat import pairs
from metapop.habitat.capacity.result import Capacity
from metapop.habitat.capacity.solution import Weights
from metapop.habitat.kernels import KernelLike, as_kernel, kernel_ceiling, kernel_values
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import distances_between, geometry_of

EXPONENTS = {
    "extinction_exponent": 1.0,
    "emigration_exponent": 1.0,
    "immigration_exponent": 0.0,
    "self_colonization": False,
}
#: Groups of up to this many patches are solved many at a time, as stacks of dense matrices.
SMALL = 48
_LINK_SCALES = 1.5


class Habitat:
    """Capacity is the leading eigenvalue of Sᵢⱼ = wᵢ·k(dᵢⱼ)·wⱼ, with w = A^((ex + em + im)/2).

    S is similar to the W of Hanski & Ovaskainen (2000), and is symmetric whenever the distances are.
    """

    def __init__(self, land: Landscape, kernel: KernelLike, exponents: Mapping[str, object]) -> None:
        for option in exponents.keys() - EXPONENTS.keys():
            raise TypeError(f"there is no option {option!r}.{checks.suggestion(option, EXPONENTS)}")
        self.land: Landscape = checks.instance("land", land, Landscape)
        self.kernel = as_kernel(kernel)
        self.exponents: dict[str, Any] = {
            option: (checks.flag if isinstance(EXPONENTS[option], bool) else checks.number)(option, value)
            for option, value in (EXPONENTS | dict(exponents)).items()
        }
        self.symmetric: bool = geometry_of(self.land).symmetric

    def capacity(
        self, land: Landscape | None = None, workers: int | None = None, progress: bool | None = None
    ) -> Capacity:
        """The capacity of this landscape, or of another under the same model."""
        return (self.land if land is None else land).capacity(
            self.kernel, **self.exponents, workers=workers, progress=progress
        )

    @cached
    def weights(self) -> Weights:
        """w over its largest value. Eigenvalues of `blocks` times its ``factor`` are capacities."""
        power = sum(value for name, value in self.exponents.items() if name.endswith("exponent"))
        return Weights(self.land.effective_areas, power)

    def kernels(self, groups: Ints) -> Floats:
        """For each row of patches, the matrix of k(dᵢⱼ) among them, with 0 on its diagonal."""
        count, size = groups.shape
        i, j = np.repeat(groups, size, axis=1).ravel(), np.tile(groups, size).ravel()
        distances = np.where(i == j, np.inf, distances_between(self.land, i, j))
        return kernel_values(self.kernel, distances).reshape(count, size, size)

    def blocks(self, groups: Ints) -> Floats:
        """For each row of patches, S among them."""
        weights = self.weights.values[groups]
        own = np.eye(groups.shape[1]) if self.exponents["self_colonization"] else 0.0
        return (self.kernels(groups) + own) * weights[:, :, None] * weights[:, None, :]

    def leading(self, stack: Floats) -> Floats:
        """The capacity of each of a stack of blocks."""
        found = np.linalg.eigvalsh(stack) if self.symmetric else np.linalg.eigvals(stack).real
        return np.maximum(found.max(axis=-1), 0.0) * self.weights.factor

    def link_distance(self, given: float | None) -> float:
        """The longest step within a network: by default 1.5 times the kernel's scale."""
        if given is not None:
            return checks.number("link_distance", given, minimum=0, finite=False)
        return _LINK_SCALES * self.scale

    @cached
    def scale(self) -> float:
        """The kernel's own; for a function, the distance beyond which it stays under 1/e of its peak."""
        if (scale := getattr(self.kernel, "scale", None)) is not None:
            return float(scale)
        grid = np.geomspace(1e-12, 1e12, 500)
        level = kernel_ceiling(self.kernel, grid)[0] / np.e
        for _ in range(3):  # each pass narrows the bracket 500-fold
            at = int(np.searchsorted(-kernel_ceiling(self.kernel, grid), -level))
            if not 0 < at < len(grid):
                return np.inf if at else 0.0
            grid = np.linspace(grid[at - 1], grid[at], 500)
        return float(f"{grid[-1]:.6g}")


class Partition:
    """The networks of a landscape, numbered from 0 for the one with most patches."""

    def __init__(self, land: Landscape, distance: float) -> None:
        self.labels = pairs.network_labels(land, distance)
        self.sizes = np.bincount(self.labels)
        self._order = np.argsort(self.labels, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def members(self, networks: int | Sequence[int]) -> Ints:
        """The positions of the patches of one network or several, in rising order."""
        spans = [self._order[self._starts[k] :][: self.sizes[k]] for k in np.unique(networks)]
        return np.sort(np.concatenate(spans))

    def all_members(self) -> list[Ints]:
        return np.split(self._order, self._starts[1:])

    def large(self) -> list[int]:
        return np.flatnonzero(self.sizes > SMALL).tolist()

    def stacks(self) -> Iterator[tuple[Ints, Ints]]:
        """The small networks, those of one size together: their numbers, and a row of patches for each."""
        for size in np.unique(self.sizes[self.sizes <= SMALL]).tolist():
            alike = np.flatnonzero(self.sizes == size)
            for part in pool.spans(len(alike), 2**18 // size**2):
                yield alike[part], self._order[self._starts[alike[part], None] + np.arange(size)]
                pool.tick()
