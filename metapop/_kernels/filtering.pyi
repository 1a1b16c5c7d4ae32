import numpy as np

GAIN: int
LOSS: int
EMISSION: int
SCALE: int
BACKGROUND: int
RESCUE: int
LASTING: int
ROLES: int
TILE: int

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
    origins: np.ndarray,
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
    sites: np.ndarray,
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
    first: int,
    last: int,
) -> None: ...
def add_scores(
    scored: np.ndarray,
    residuals: np.ndarray,
    whitened: np.ndarray,
    lanes: int,
    score: np.ndarray,
    information: np.ndarray,
    first: int,
    last: int,
) -> None: ...
