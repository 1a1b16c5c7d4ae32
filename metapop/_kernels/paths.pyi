from numpy import ndarray

def count_detours(
    starts: ndarray,
    heads: ndarray,
    costs: ndarray,
    transit: int,
    wanted: int,
    first: int,
    last: int,
    link_to: ndarray,
    detours: ndarray,
) -> None: ...

class Search:
    def __init__(
        self,
        starts: ndarray,
        heads: ndarray,
        costs: ndarray,
        weights: ndarray,
        transit: int,
        limit: float,
        hops: bool,
    ) -> None: ...
    def rows(self, sources: ndarray, out: ndarray) -> None: ...
    def neighbourhoods(self, size: int) -> ndarray: ...

class Betweenness(Search):
    def __init__(self, probabilities: ndarray, *graph: object) -> None: ...
    def run(self, first: int, last: int, out: ndarray) -> int: ...

class Removal(Search):
    def __init__(
        self,
        back_starts: ndarray,
        tails: ndarray,
        back_costs: ndarray,
        raised: ndarray | None,
        *graph: object,
    ) -> None: ...
    def run(self, first: int, last: int, out: ndarray) -> int: ...

class HopSums:
    def __init__(self, starts: ndarray, heads: ndarray, weights: ndarray, transit: int) -> None: ...
    def run(self, first: int, last: int, out: ndarray) -> int: ...
