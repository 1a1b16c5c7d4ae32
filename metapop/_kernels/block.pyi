from collections.abc import Callable

import numpy as np

from metapop._kernels.plan import Plan

class Lanes:
    def __init__(
        self,
        plan: Plan,
        lanes: int,
        keys: np.ndarray,
        varied: np.ndarray | None,
        values: np.ndarray | None,
        tick: Callable[[float], None],
    ) -> None: ...
