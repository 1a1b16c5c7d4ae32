import numpy as np

EXP: int
EXPM1: int
LOG: int
LOG1P: int
POWER: int
UNIFORM: int
NORMAL: int

def keys(seeds: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None: ...
def apply(function: int, values: np.ndarray, power: float = ..., purpose: int = ...) -> None: ...
