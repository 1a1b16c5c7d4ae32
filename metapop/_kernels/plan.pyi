from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

LOGISTIC: int
RICKER: int
BEVERTON_HOLT: int
HASSELL: int
SIGMOIDAL: int
TENT: int
ALLEE_RICKER: int
SCALAR_MAPS: int
NICHOLSON_BAILEY: int
CALLBACK: int
DENSITIES: int
ROUNDED: int
AGENTS: int
RUNNING: int
EXTINCT: int
DIVERGED: int
COHERENT: int
EQUAL: int
STENCIL: int
SPARSE: int
DENSE: int
UNIT: int
NOISE_SD: int
SHOCK_CHANCE: int
SHOCK_SD: int
CATASTROPHE_CHANCE: int
SPECIES_SLOTS: int
RATE: int
LOW: int
HIGH: int
PER_SPECIES: int

class Coupling:
    kind: int
    def __init__(
        self,
        keep: np.ndarray,
        leave: np.ndarray,
        indptr: np.ndarray | None,
        indices: np.ndarray | None,
        weights: np.ndarray | None,
    ) -> None: ...

class Plan:
    def __init__(
        self,
        n: int,
        species: int,
        rule: int,
        phases: list[Any],
        slots: list[Any],
        call: Callable[..., None],
        cost: float,
    ) -> None: ...
    @property
    def fused(self) -> bool: ...
    def set_rules(self, ends_with_any: bool, environment: bool, shocks: bool, catastrophes: bool) -> None: ...
    def set_correlation(self, correlation: float, factor: Coupling | None) -> None: ...
    def set_coupling(self, species: int, coupling: Coupling) -> None: ...
    def set_offspring(self, table: np.ndarray | None) -> None: ...
    def set_routes(
        self,
        species: int,
        chances: np.ndarray,
        tables: Sequence[np.ndarray | None],
        targets: np.ndarray | None,
        indptr: np.ndarray | None,
        cumulative: np.ndarray | None,
        choices: np.ndarray | None,
    ) -> None: ...
