import numpy as np

from metapop._kernels.block import Lanes

def law(lanes: Lanes, counts: np.ndarray, trials: np.ndarray, chance: np.ndarray) -> None: ...
