from numpy import ndarray

SOURCES: int

class ProductSums:
    def __init__(
        self,
        starts: ndarray,
        heads: ndarray,
        probabilities: ndarray,
        weights: ndarray,
        transit: int,
        floor: float,
    ) -> None: ...
    def run(self, first: int, last: int, out: ndarray) -> int: ...

def shortcut_gains(
    old: ndarray,
    source_weights: ndarray,
    weights: ndarray,
    inward: ndarray,
    onward: ndarray,
    hops: bool,
    out: ndarray,
) -> None: ...
