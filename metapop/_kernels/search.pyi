import numpy as np

DONE: int
OUTPUT_FULL: int
SCRATCH_FULL: int

def sight(
    xy: np.ndarray,
    cell: np.ndarray,
    cell_start: np.ndarray,
    columns: int,
    rows: int,
    cell_side: float,
    width: float,
    height: float,
    radius: float,
    cutoff: float,
    half: float,
    source: int,
    stop: int,
    most_visits: int,
    scratch: np.ndarray,
    pairs: np.ndarray,
    found: np.ndarray,
) -> tuple[int, int, int, float]: ...
def accumulate(
    values: np.ndarray, step_x: float, step_y: float, table: np.ndarray, points: np.ndarray
) -> None: ...
def relocate(
    values: np.ndarray,
    step_x: float,
    step_y: float,
    table: np.ndarray,
    points: np.ndarray,
    key: int,
    moves: int,
    candidates: int,
    wanted: float,
) -> float: ...
