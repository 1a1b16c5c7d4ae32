"""The synthetic surveys that go with the example landscape."""

from __future__ import annotations

from pathlib import Path

from metapop.io.observed import ObservedSeries
from metapop.io.series import read_series

EXAMPLE_SURVEYS = Path(__file__).with_name("synthetic_surveys.csv")


def example_surveys() -> ObservedSeries:
    """Twenty years of synthetic surveys of `example_landscape`, for trying things out.

    They describe no real species. They were simulated with good and bad years and a dispersal scale of 1 km,
    and one visit in ten was then left out.

    Examples
    --------
    >>> mp.example_surveys().values.shape
    (20, 150)
    """
    return read_series(EXAMPLE_SURVEYS)
