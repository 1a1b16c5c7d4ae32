"""The largest input that is read. Anything larger is refused before the work starts."""

ROWS = 10_000_000
COLUMNS = 100_000
FIELD = 1_000_000  # characters in one cell
ID = 1_000  # characters in an ID
BYTES = 2_000_000_000  # of a table or GeoJSON file, and of anything unpacked from an archive
SHEET_CELLS = 50_000_000
RASTER_CELLS = 400_000_000


def enforce(size: int, most: int, name: str, what: str) -> None:
    if size > most:
        raise ValueError(f"{name} has more than the limit of {most:,} {what}")
