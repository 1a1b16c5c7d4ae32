"""The report's charts pass through their data."""

import re

import numpy as np

from metapop.plot.report.charts import Line, chart


def test_a_step_keeps_both_of_its_ends():
    x, y = np.array([0, 1, 1, 2, 2]), np.array([0, 0, 0.5, 0.5, 1])
    path = re.search(r'<path d="M([^"]*)"', chart([Line("", x, y)], "threshold", "risk"))[1]
    points = np.array([point.split(",") for point in path.split("L")], dtype=float)
    assert ((points - points[0]) / (points[-1] - points[0])).tolist() == np.column_stack([x / 2, y]).tolist()
