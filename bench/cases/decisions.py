"""The commands on Åland, from start to finish: time and peak memory, each in a process of its own."""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from bench import fresh
from bench.case import data, probe

Lines = Iterator[tuple[str, str, str]]

_ALAND = "--length-unit km --area-unit m2 --drop-incomplete --json"
_CHAOS = "--local ricker:r=2.833 --rate 0.1"
_COMMAND = """
from metapop.cli import main
assert main(sys.argv[1:]) == 0
print(peak())
"""


def _on_aland(command: str, flags: str = "", *more: str) -> tuple[Any, str]:
    """``more`` holds words that give the species; without them it is a kernel of 1 km."""
    words = [
        command,
        str(data("aland/patch_data.csv")),
        *f"{_ALAND} {flags}".split(),
        *(more or ("--scale", "1km")),
    ]
    start = time.perf_counter()
    found, _, megabytes = fresh.printed(_COMMAND, *words).rstrip().rpartition("\n")
    return json.loads(found), f"{time.perf_counter() - start:.1f} s, {float(megabytes):.0f} MB"


@probe
def assess_aland() -> Lines:
    for what, flags, goal in (
        ("capacity, top patches and networks", "", ""),
        ("with coherence and risk", f"{_CHAOS} --individuals 20 --seed 1", "about 10 s, under 1 GB"),
    ):
        found, measured = _on_aland("assess", f"--threshold 3 {flags}")
        assert abs(found["capacity"] - 19.609169626) < 1e-7 and len(found["networks"]) == 38
        yield f"`metapop assess` on Åland, all cores: {what}", measured, goal


@probe
def decisions_aland() -> Lines:
    for what, flags in (("by capacity", ""), ("with coherence", _CHAOS)):
        found, measured = _on_aland("corridors", flags)
        assert found["candidates"] == 10_000 and found["corridors"][0]["exact"]
        yield f"`metapop corridors` on Åland, 10,000 candidates {what}", measured, "seconds"
    found, measured = _on_aland("reserve", "--budget 5%")
    assert found["capacity"] > max(found["by_area"], found["by_value"])
    yield "`metapop reserve` on Åland, 5% of the area, with its curve", measured, ""


@probe
def species_aland() -> Lines:
    with tempfile.TemporaryDirectory() as folder:
        saved, surveys = f"{folder}/species.zip", str(data("aland/TotalPatchDat.csv"))
        fitting = "--survey-columns id=Patch,time=Year,value=MelC --auto --covariates PL,VS --seed 1"
        _on_aland("fit", fitting, surveys, "--save", saved)
        found, measured = _on_aland("assess", "--seed 1", "--species", saved, "--report", f"{folder}/r.html")
        assert found["occupied"] == 54 and found["losses"]
        yield "`metapop assess` on Åland with a saved species, and its report", measured, "30 s, 1 GB"
        found, measured = _on_aland("reserve", "--count 20 --seed 1", "--species", saved)
        assert all(found["risk"] < other["risk"] for other in found["alternatives"][1:])
        yield "`metapop reserve --count 20` on Åland, for persistence", measured, "2 minutes, 1 GB"
        found, measured = _on_aland("restore", "--budget 10ha --seed 1", "--species", saved)
        assert found["occupancy"] > found["occupancy_before"]
        yield "`metapop restore --budget 10ha` on Åland, for persistence", measured, "2 minutes, 1 GB"
