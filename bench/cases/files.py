"""Reading large files: time and memory, each in a process of its own."""

from __future__ import annotations

import importlib.util
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench import fresh
from bench.case import Skip, probe

Lines = Iterator[tuple[str, str, str]]

_READ = """
import time
import metapop as mp
start = time.perf_counter()
land = mp.read_landscape(sys.argv[1], workers=1, {options})
print(len(land), time.perf_counter() - start, peak())
"""


def _read(path: Path, patches: int, options: str = "") -> str:
    count, seconds, megabytes = fresh.numbers(_READ.format(options=options), path)
    assert count == patches
    return f"{seconds:.1f} s, {megabytes:.0f} MB"


@probe
def large_csv() -> Lines:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for count in (250_000, 1_000_000):
            with open(path := Path(folder, "patches.csv"), "w") as file:
                file.write("id,x (m),y (m),area (ha)\n")
                for start in range(0, count, 10_000):
                    rows = enumerate(rng.uniform(0.1, [1e6, 1e6, 50], (10_000, 3)).tolist(), start)
                    file.writelines(f"P{k},{x:.2f},{y:.2f},{area:.4f}\n" for k, (x, y, area) in rows)
            what = f"read a CSV of {count:,} patches ({path.stat().st_size / 1e6:.0f} MB)"
            yield what, _read(path, count), "seconds; memory in proportion"


def _edges(reach: str, option: str, goal: str) -> Lines:
    if not all(map(importlib.util.find_spec, ("shapely", "pyogrio", "pyproj"))):
        raise Skip("needs the geo extra")
    import pyogrio.raw
    import shapely

    rng, turns = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 32, endpoint=False)
    centres = rng.uniform([4.5e5, 5e6], [5.5e5, 5.1e6], (10_000, 1, 2))
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    shapes = shapely.polygons(centres + rng.uniform(100, 200, (10_000, 32, 1)) * circle)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "patches.gpkg")
        pyogrio.raw.write(
            str(path), shapely.to_wkb(shapes), [], [], geometry_type="Polygon", crs="EPSG:32633"
        )
        what = f"edge distances, 10,000 polygons of 32 corners in a 100 km square, {reach}"
        yield what, _read(path, 10_000, f"distance='edge', {option}"), goal


@probe
def wait_edges() -> Lines:
    yield from _edges("a 500 m kernel's reach", "kernel=mp.Exponential(500.0)", "3 s")


@probe
def edges_of_all_pairs() -> Lines:
    yield from _edges("all pairs", "", "")
