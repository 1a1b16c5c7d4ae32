from numpy import ndarray

PIECE: int
SPARE: int

def gaps(
    points: ndarray,
    spans: ndarray,
    piece_balls: ndarray,
    starts: ndarray,
    shape_balls: ndarray,
    shape: int,
    others: ndarray,
    reach: float,
    out: ndarray,
) -> None: ...
