"""``metapop assess --scales``: the answer over a range of dispersal scales."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _options_kernel, _report
from metapop._commands._printing import say
from metapop._core import checks

if TYPE_CHECKING:
    from metapop.habitat.landscape import Landscape
    from metapop.planning.sensitivity import ScaleSensitivity


def scales(args: argparse.Namespace, land: Landscape | str) -> list[float] | None:
    """Seven scales across a range, in equal ratios, or those listed."""
    if args.scales is None:
        return None
    found = [_options_kernel.positive_length(text, land, "--scales") for text in args.scales.split(",")]
    if len(set(found)) < 2:
        raise ValueError(
            f"--scales needs two or more lengths, such as 500m,2km; got {checks.brief(args.scales)}"
        )
    return np.geomspace(found[0], found[1], 7).tolist() if len(found) == 2 else found


def reach(args: argparse.Namespace) -> float:
    """How many times as far as at ``--scale`` the kernel will reach."""
    tried = scales(args, "km")
    return 1.0 if tried is None else max(1.0, max(tried) / _options_kernel.kernel(args, "km").scale)


def summary(found: ScaleSensitivity) -> dict[str, Any]:
    rows = _report.records(found.to_dict() | {"top_ids": found.top_ids})
    return _report.attributes(found, "findings", "robust", "critical_scale", "always_top") | {"scales": rows}


def print_report(found: ScaleSensitivity) -> None:
    columns = found.to_dict()
    shown = {
        _report.headed("scale", found.assessments[0].landscape.length_unit): found.scales,
        "capacity": found.capacity,
        "above threshold": found.persists,
        "networks": columns["networks"],
        "coherence of the largest": columns.get("coherence"),
        "risk (95% interval)": _report.risks(*map(columns.get, ("risk", "risk_low", "risk_high"))),
        "top patches": [", ".join(map(str, row[:3])) for row in found.top_ids]
        if found.top_ids.size
        else None,
    }
    _report.table("Other dispersal scales", shown)
    say("")
    _report.paragraphs(found.findings, "  ")
