import numpy as np

LEAF: int
TABLE_SHIFT: int

def arrange(points: np.ndarray, fully: bool) -> int: ...
def enclose(points: np.ndarray, levels: np.ndarray, counts: np.ndarray, boxes: np.ndarray) -> None: ...
def weigh(
    levels: np.ndarray, weights: np.ndarray, x: np.ndarray, sources: np.ndarray, masses: np.ndarray
) -> None: ...
def sums(
    metric: tuple,
    decay: tuple | None,
    points: np.ndarray,
    boxes: np.ndarray,
    levels: np.ndarray,
    ceilings: np.ndarray,
    nearest: float,
    farthest: float,
    sources: np.ndarray,
    masses: np.ndarray,
    heaviest: np.ndarray,
    threshold: float,
    targets: np.ndarray,
    out: np.ndarray,
    slack: np.ndarray,
    scratch: np.ndarray,
    budget: int,
    listed: np.ndarray | None = ...,
    index: np.ndarray | None = ...,
    blocks: np.ndarray | None = ...,
) -> tuple[int, int]: ...
def power_step(x: np.ndarray, image: np.ndarray, shift: float) -> tuple[float, float]: ...
