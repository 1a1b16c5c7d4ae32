"""What ``metapop connectivity`` prints and writes."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metapop._commands import _report
from metapop._commands._printing import print_json
from metapop._core import checks, extras
from metapop._core.aliases import Columns
from metapop._core.wording import counted, figure, percent, printable
from metapop._version import VERSION
from metapop.habitat.patches import distances_between, indices_of

if TYPE_CHECKING:
    from metapop.habitat.connectivity.betweenness import Betweenness
    from metapop.habitat.connectivity.importance import LinkImportance, PatchImportance
    from metapop.habitat.connectivity.result import Connectivity
    from metapop.io.patches import Source

_COSTS = {"log": "-log p", "inverse": "1/p", "links": "1"}


class Analysis(NamedTuple):
    """One index, with whatever else the flags asked for. ``label`` is its distance as the user wrote it."""

    label: str
    found: Connectivity
    importance: PatchImportance | None
    gains: PatchImportance | None
    betweenness: Betweenness | None
    links: LinkImportance | None
    improved: LinkImportance | None

    @property
    def title(self) -> str:
        return f"{self.found.name} at {self.label}" if self.label else self.found.name

    def patch_columns(self) -> Columns:
        """Of the existing patches, under Conefor's names."""
        parts = [part for part in (self.importance, self.betweenness) if part is not None]
        return {name: column for part in parts for name, column in part.to_dict(conefor=True).items()}


def check_paths(args: argparse.Namespace, source: Source) -> None:
    """Refuse, before any long work, a file that could not be written."""
    from metapop.io import files, output

    for path, layer in ((args.output, "patches"), (args.links, "links")):
        if path is not None:
            output.check_patch_output(path, source, layer=layer)
    if args.map is not None:
        if files.check_output(args.map, source.inputs).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--map must end in .png, .pdf or .svg, got {checks.brief(args.map)}")
        if source.landscape.xy is None:
            raise ValueError(f"--map needs coordinates, and {source.name} has none")
        extras.need("matplotlib", "plot", "--map")


def _column_name(name: str, analysis: Analysis, analyses: list[Analysis]) -> str:
    """A name that tells this index's column from those of the others."""
    if name == "BC" and len({other.found.name for other in analyses}) > 1:
        name = f"{name}_for_{analysis.found.name}"
    return f"{name}_{analysis.label}" if len({other.label for other in analyses}) > 1 else name


def _patch_table(source: Source, analyses: list[Analysis]) -> Columns:
    """Every patch of the file. A candidate has its gain where another has its loss, as in Conefor."""
    land = source.landscape
    table = _report.with_units({"area": land.areas}, land)
    if (gains := analyses[0].gains) is not None:
        table["existing"] = (~np.isin(land.ids, gains.ids)).astype(int)
    for analysis in analyses:
        for columns in (
            analysis.patch_columns(),
            analysis.gains.to_dict(conefor=True) if analysis.gains else {},
        ):
            rows = indices_of(land, columns.pop("id", ()))
            for name, column in columns.items():
                key = name if name == "dA" else _column_name(name, analysis, analyses)
                table.setdefault(key, np.full(len(land), np.nan))[rows] = column
    return table


def _write_links(args: argparse.Namespace, source: Source, analyses: list[Analysis]) -> None:
    """One row for each pair that any of the indices links, with a gap where one does not."""
    from metapop.io import output

    land, n = source.landscape, len(source.landscape)
    linked = [(analysis, analysis.links) for analysis in analyses if analysis.links is not None]
    keys = [indices_of(land, links.a) * n + indices_of(land, links.b) for _, links in linked]
    a, b = np.divmod(every := np.unique(np.concatenate(keys)), n)
    table: Columns = {"a": land.ids[a], "b": land.ids[b]}
    if args.probabilities is None:
        table |= _report.with_units({"distance": distances_between(land, b, a)}, land)
    for (analysis, links), own in zip(linked, keys, strict=True):
        columns = (
            {"dIIC": links.value}
            if analysis.found.kernel is None
            else {"probability": links.probability, "dPC": links.value}
        )
        for name, column in columns.items():
            spread = table[_column_name(name, analysis, analyses)] = np.full(len(every), np.nan)
            spread[np.searchsorted(every, own)] = column
    if land.xy is None:
        output.write_csv(args.links, table, source.inputs)
    else:
        output.write_features(
            args.links, source, table, np.stack([land.xy[a], land.xy[b]], axis=1), layer="links"
        )


def _write_map(path: str, source: Source, analyses: list[Analysis]) -> None:
    """A row for each index: the importance of the patches, of the connectors, and of any candidates."""
    from matplotlib.figure import Figure

    from metapop import plot
    from metapop.io import files

    has_connectors = any(each.importance is not None and each.importance.connector.any() for each in analyses)
    width = 1 + has_connectors + (analyses[0].gains is not None)
    picture = Figure(figsize=(6.4 * width, 4.8 * len(analyses)), layout="compressed")
    for analysis, row in zip(analyses, picture.subplots(len(analyses), width, squeeze=False), strict=True):
        assert analysis.importance is not None
        plot.importance(analysis.importance, links=analysis.links, names=3, ax=row[0])
        row[0].set_title(printable(analysis.title), parse_math=False)
        if has_connectors:
            names = min(3, int(np.count_nonzero(analysis.importance.connector)))
            plot.importance(analysis.importance, "connector", names=names, ax=row[1]).set_title(
                "Stepping stones"
            )
        if analysis.gains is not None:
            plot.importance(analysis.gains, names=3, ax=row[-1]).set_title("Candidates")
    with files.whole(path, source.inputs) as draft:
        picture.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")


def write(args: argparse.Namespace, source: Source, analyses: list[Analysis]) -> None:
    from metapop.io import output

    if args.output is not None:
        output.write_patches(args.output, source, _patch_table(source, analyses))
    if args.links is not None:
        _write_links(args, source, analyses)
    if args.map is not None:
        _write_map(args.map, source, analyses)


def _ranked(columns: Columns, by: str) -> Columns:
    order = np.argsort(-columns[by], kind="stable")
    return {name: column[order] for name, column in columns.items()}


def _tables(
    args: argparse.Namespace, source: Source, analysis: Analysis
) -> Iterator[tuple[str, str, Columns]]:
    """The JSON key, the title and the columns of each table, with the most important rows first."""
    name = f"d{analysis.found.name}"
    if columns := analysis.patch_columns():
        by = name if name in columns else "BC"
        yield (
            "importance",
            "percent lost with each patch" if by == name else "betweenness",
            _ranked(columns, by),
        )
    for key, title, part in (
        ("candidates", "percent gained with each candidate", analysis.gains),
        ("links", "percent lost with each link", analysis.links),
        ("improved", "percent gained with a certain link", analysis.improved),
    ):
        if part is not None:
            columns = part.to_dict(conefor=True)
            if args.probabilities is not None:
                columns.pop("distance", None)
            yield key, title, _ranked(_report.with_units(columns, source.landscape), name)


def _headline(analysis: Analysis) -> str:
    found = analysis.found
    habitat = found.landscape.effective_areas[indices_of(found.landscape, found.ids)].sum()
    index = "" if found.index is None else f" {found.name} is {found.index:.7g}."
    share = percent(min(found.value / habitat, 1))
    return (
        f"{analysis.title}: the equivalent connected area is {figure(found.value, found.unit, 7)}, "
        f"{share} of the habitat in {counted(len(found.ids), 'patch')}.{index}"
    )


def _assumptions(args: argparse.Namespace, analyses: list[Analysis]) -> Iterator[str]:
    if args.dispersal:
        yield (
            f"For PC, a link's probability is {args.probability or 0.5:g} at {' or '.join(args.dispersal)}, "
            f"by the {args.kernel} kernel."
        )
    if args.min_probability and analyses[0].found.name == "PC":
        yield f"Links less probable than {args.min_probability:g} are dropped."
    if args.link_distance:
        yield f"For IIC, patches are linked if they are less than {' or '.join(args.link_distance)} apart."
    if (tol := max(analysis.found.tol for analysis in analyses)) > 1e-12:
        yield f"The improbable paths that were left out hold at most {tol:g} of PC's numerator."
    for analysis in analyses:
        if analysis.betweenness is not None:
            cost = _COSTS[analysis.betweenness.weights]
            yield f"For {analysis.found.name}, BC counts the cheapest paths when a link costs {cost}."
        yield from (
            note if len(analyses) == 1 else f"{analysis.title}: {note}" for note in analysis.found.notes
        )
    if args.landscape_area is None:
        yield "For PC or IIC itself, give the whole study area with --landscape-area. Nothing else needs it."


def print_report(args: argparse.Namespace, source: Source, analyses: list[Analysis]) -> None:
    _report.paragraphs(map(_headline, analyses))
    for analysis in analyses:
        for _, title, columns in _tables(args, source, analysis):
            _report.table(f"{analysis.title}: {title}", columns, args.top)
    sentences = dict.fromkeys([*source.landscape.notes, *_assumptions(args, analyses)])
    _report.closing(sentences, *dict.fromkeys((args.output, args.links, args.map)))


def print_as_json(args: argparse.Namespace, source: Source, analyses: list[Analysis]) -> None:
    def described(analysis: Analysis) -> dict[str, object]:
        found = analysis.found
        return {
            "name": found.name,
            "distance": analysis.label or None,
            "scale": getattr(found.kernel, "scale", None) if args.dispersal else None,
            "equivalent_connected_area": found.value,
            **_report.attributes(found, "bounds", "numerator", "index", "tol", "notes"),
            **{key: _report.records(columns) for key, _, columns in _tables(args, source, analysis)},
        }

    land, first = source.landscape, analyses[0]
    settings = {
        "kernel": args.kernel if args.dispersal else None,
        "shape": args.shape,
        "probability": (args.probability or 0.5) if args.dispersal else None,
        "min_probability": args.min_probability,
        "landscape_area": first.found.landscape_area,
        "weights": None if first.betweenness is None else first.betweenness.weights,
    }
    print_json(
        {
            "patches": len(first.found.ids),
            "indices": [described(analysis) for analysis in analyses],
            "units": {"length": land.length_unit, "area": land.area_unit},
            "settings": settings,
            "input": source.summary(),
            "version": VERSION,
        }
    )
