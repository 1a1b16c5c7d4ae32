import numpy as np

CELLS: int
OCTAVES: int

def grade(
    paths: np.ndarray,
    scale: np.ndarray,
    weakest: bool,
    weights: np.ndarray,
    totals: np.ndarray,
    cells: np.ndarray,
    histogram: np.ndarray,
) -> None: ...
def resample(
    cells: np.ndarray,
    importance: np.ndarray,
    weights: np.ndarray,
    wanted: int,
    offset: float,
    bins: np.ndarray,
    parents: np.ndarray,
    new_weights: np.ndarray,
) -> int: ...
