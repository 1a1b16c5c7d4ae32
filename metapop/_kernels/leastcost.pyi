from numpy import ndarray

def advance(
    costs: ndarray,
    width: int,
    steps: ndarray,
    first: ndarray,
    following: ndarray,
    owners: ndarray,
    sources: ndarray,
    source: int,
    free_ends: bool,
    reached: ndarray,
    work: ndarray,
    keys: ndarray,
    state: ndarray,
    limit: ndarray,
    best: ndarray,
    budget: int,
) -> bool: ...
