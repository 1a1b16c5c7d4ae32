import numpy as np

GAIN: int
LOSS: int
EMISSION: int
SCALE: int
BACKGROUND: int
RESCUE: int
LASTING: int
ROLES: int

def sources(
    state: np.ndarray,
    slopes: np.ndarray,
    lanes: int,
    emit: np.ndarray,
    sent: np.ndarray,
    sent_slopes: np.ndarray,
) -> None: ...
def spread(
    starts: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    log_areas: np.ndarray,
    sent: np.ndarray,
    sent_slopes: np.ndarray,
    lanes: int,
    sums: np.ndarray,
    sum_slopes: np.ndarray,
    first: int,
    last: int,
) -> None: ...
def advance(
    state: np.ndarray,
    slopes: np.ndarray,
    lanes: int,
    sums: np.ndarray,
    sum_slopes: np.ndarray,
    attract: np.ndarray,
    loss: np.ndarray,
    columns: np.ndarray,
    roles: np.ndarray,
    lasting: np.ndarray,
    background: float,
    rescue: float,
    rescue_unit: float,
    work: np.ndarray,
    moves: np.ndarray,
    first: int,
    last: int,
) -> None: ...
def observe(
    state: np.ndarray,
    slopes: np.ndarray,
    lanes: int,
    seen: np.ndarray,
    missed: np.ndarray,
    missed_slopes: np.ndarray,
    chances: np.ndarray,
    residuals: np.ndarray,
    whitened: np.ndarray,
) -> None: ...
