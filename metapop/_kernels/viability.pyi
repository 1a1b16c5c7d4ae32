import numpy as np

from metapop._kernels.block import Lanes

class Management:
    def __init__(
        self,
        moves: np.ndarray,
        amounts: np.ndarray,
        stages: np.ndarray,
        active: np.ndarray,
        slots: np.ndarray,
        schedule: np.ndarray,
        rows: np.ndarray,
    ) -> None: ...

def project(
    lanes: Lanes,
    plan: Management,
    initial: np.ndarray | None,
    weights: np.ndarray,
    counted: np.ndarray,
    limit: float,
    totals: np.ndarray,
    occupied: np.ndarray,
    final: np.ndarray,
    handled: np.ndarray,
    capped: np.ndarray,
) -> None: ...
