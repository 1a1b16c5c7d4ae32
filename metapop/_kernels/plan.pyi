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
EQUATIONS: int
STAGES: int
COPY: int
ADD: int
SUBTRACT: int
MULTIPLY: int
DIVIDE: int
POWER: int
NEGATE: int
ABS: int
SQRT: int
EXP: int
EXPM1: int
LOG: int
SIN: int
COS: int
TANH: int
MIN: int
MAX: int
LESS: int
AT_MOST: int
EQUALS: int
WHERE: int
PLUS_PRODUCT: int
MINUS_PRODUCT: int
SUM_OF_PRODUCTS: int
DIFFERENCE_OF_PRODUCTS: int
TRIPLE_PRODUCT: int
TIMES_DIFFERENCE: int
PRODUCT_TIMES_DIFFERENCE: int
OVER_LINEAR: int
TIMES_EXP: int
TIMES_EXP_OF_PRODUCT: int
TIMES_EXP_OF_SCALED_DIFFERENCE: int
OPERATIONS: int
BIRTH_FACTOR: int
ODDS_FACTOR: int
CAPACITY: int
RATES: int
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

class Program:
    def __init__(
        self,
        instructions: Sequence[Sequence[int]],
        species: int,
        slots: int,
        registers: int,
        outputs: int,
        partial: bool,
    ) -> None: ...
    def __len__(self) -> int: ...

class Plan:
    def __init__(
        self,
        n: int,
        species: int,
        rule: int,
        phases: list[tuple[int, int]],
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
    def set_variation(
        self, births: float, survival: float, together: float, correlation: float, factor: Coupling | None
    ) -> None: ...
    def set_catastrophes(self, mortality: float, regions: np.ndarray | None) -> None: ...
    def set_callback(self, index: int, has_jacobian: bool, value: int, jacobian: int) -> None: ...
    def set_programs(self, index: int, values: Program, slopes: Program | None) -> None: ...
    def set_life(
        self,
        index: int,
        starts: np.ndarray,
        targets: np.ndarray,
        tables: list[np.ndarray | None],
        born: np.ndarray,
        ceiling: bool,
    ) -> None: ...
    def set_years(self, index: int, rates: np.ndarray, shared: bool) -> None: ...
