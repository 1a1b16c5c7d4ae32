"""The data of a connectivity index, from which its further analyses start."""

from __future__ import annotations

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats
from metapop._core.result import Result, result
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.patches import Patches


@result
class ConnectivityIndex(Result):
    """The fields of a `Connectivity`."""

    name: str
    value: float
    bounds: tuple[float, float]
    numerator: float
    index: float | None
    unit: str | None
    notes: tuple[str, ...]
    landscape: Patches
    kernel: DispersalKernel | None
    min_probability: float
    link_distance: float | None
    landscape_area: float | None
    tol: float
    _existing: Bools  # False for a candidate
    _flux: Floats  # of every patch, candidates too, in the numerator's unit

    @property
    def ids(self) -> np.ndarray:
        """The IDs of the patches that count: all but the candidates."""
        return self.landscape.ids[self._existing]

    def to_dict(self) -> Columns:
        """One row, with the index and what it was computed from."""
        dispersal = {"scale": [getattr(self.kernel, "scale", None)]}
        return super().to_dict() | dispersal

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        index = "" if self.index is None else f", {self.name}={self.index:.10g}"
        links = f"link_distance={self.link_distance:g}" if self.kernel is None else f"kernel={self.kernel!r}"
        return f"Connectivity(value={self.value:.10g}{unit}{index}, patches={len(self.ids)}, {links})"

    def _verify(self) -> None:
        if (
            not self._existing.shape == self._flux.shape == (len(self.landscape),)
            or self._existing.dtype != bool
        ):
            raise ValueError("the arrays of a connectivity index do not fit its landscape")
        graph_of(self, None)


def graph_of(found: ConnectivityIndex, workers: int | None, tol: float | None = None) -> PatchGraph:
    """The graph behind an index. It is built again, since a result that held its links could be huge."""
    return PatchGraph(
        found.landscape,
        found.kernel,
        min_probability=found.min_probability,
        link_distance=found.link_distance,
        tol=found.tol if tol is None else tol,
        workers=workers,
    )
