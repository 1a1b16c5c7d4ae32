import numpy as np

RUNS: int

def narrow(values: np.ndarray, largest: float, out: np.ndarray) -> None: ...
def advance(
    law: dict[str, float],
    starts: np.ndarray,
    stops: np.ndarray,
    tiles: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    emit: np.ndarray,
    attract: np.ndarray,
    loss: np.ndarray,
    initial: np.ndarray,
    names: np.ndarray,
    field_names: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    slopes: np.ndarray,
    spread: np.ndarray,
    field: np.ndarray,
    keys: np.ndarray,
    state: np.ndarray,
    sums: np.ndarray,
    group_starts: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    counted: np.ndarray,
    counts: np.ndarray,
    covered: np.ndarray,
    tally: np.ndarray,
    history: np.ndarray,
    first: int,
    last: int,
) -> bool: ...
