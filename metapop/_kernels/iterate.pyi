import numpy as np

from metapop._kernels.block import Lanes

def advance(
    lanes: Lanes,
    states: np.ndarray,
    fresh: bool,
    start: int,
    steps: int,
    record: np.ndarray | None,
    skip: int,
    every: int,
    ended: np.ndarray | None,
    fates: np.ndarray,
    ignored: int,
) -> None: ...
def coherence(lanes: Lanes, steps: int, tolerance: float, fates: np.ndarray) -> None: ...
def tally(lanes: Lanes, steps: int, counts: np.ndarray) -> None: ...
