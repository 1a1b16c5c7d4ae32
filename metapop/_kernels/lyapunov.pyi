import numpy as np

from metapop._kernels.block import Lanes

def uncoupled(
    kind: int,
    parameters: np.ndarray,
    x: np.ndarray,
    burn_in: int,
    steps: int,
    logs: np.ndarray,
    first: int,
    last: int,
) -> None: ...
def spectrum(
    lanes: Lanes,
    states: np.ndarray,
    fresh: bool,
    start: int,
    burn_in: int,
    steps: int,
    transverse: bool,
    logs: np.ndarray,
    lost: np.ndarray,
) -> None: ...
