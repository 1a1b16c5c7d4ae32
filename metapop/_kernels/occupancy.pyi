import numpy as np

LANES: int

def compress(
    block: np.ndarray,
    first: int,
    floors: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None: ...
def index_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    row_factor: np.ndarray,
    column_factor: np.ndarray,
    slotptr: np.ndarray,
    entry: np.ndarray,
    before: np.ndarray,
    totals: np.ndarray,
    first: int,
    last: int,
) -> None: ...
def start(keys: np.ndarray, chances: np.ndarray, state: np.ndarray) -> None: ...
def draw_field(
    keys: np.ndarray,
    step: int,
    order: np.ndarray,
    parents: np.ndarray,
    slopes: np.ndarray,
    spread: np.ndarray,
    field: np.ndarray,
) -> None: ...
def regress(covariance: np.ndarray, first: int, slopes: np.ndarray, variance: np.ndarray) -> None: ...
def advance(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    slotptr: np.ndarray,
    entry: np.ndarray,
    before: np.ndarray,
    totals: np.ndarray,
    off_rates: np.ndarray,
    no_event: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    slopes: np.ndarray,
    spread: np.ndarray,
    sd: float,
    field: np.ndarray,
    keys: np.ndarray,
    state: np.ndarray,
    spare: np.ndarray,
    ended: np.ndarray,
    step: int,
    stop: int,
    burn_in: int,
    every: int,
    sizes: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    history: np.ndarray,
    budget: int,
) -> int: ...
