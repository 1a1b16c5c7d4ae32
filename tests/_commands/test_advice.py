"""Take the advice out of each refusal, follow it, and expect progress, for each file of each command."""

import argparse
import importlib
import itertools
import re
import shlex

import pytest

from metapop import cli

IDS = "abcdef"
PATCHES = "id,x,y,area\n" + "".join(f"{name},{k},{k % 2},{k + 1}\n" for k, name in enumerate(IDS))
LINKS = "from,to,distance\n" + "".join(f"{a},{b},1\n" for a, b in itertools.pairwise(IDS))
SERIES = "site,year,count\n" + "".join(
    f"{name},{2001 + t},{(3 * t + k * k + t * k) % 5 // 2}\n" for t in range(9) for k, name in enumerate(IDS)
)
GOOD = {"patches": PATCHES, "links": LINKS, "series": SERIES}

#: Each command line, with the kind of its file ``bad.csv``.
READERS = {
    "assess": ("patches", "assess bad.csv --scale 1"),
    "after": ("patches", "compare patches.csv bad.csv --scale 1"),
    "positions": ("patches", "synchrony series.csv --positions bad.csv --resamples 100"),
    "distances": ("links", "assess patches.csv --distances bad.csv --scale 1"),
    "synchrony": ("series", "synchrony bad.csv --resamples 100"),
    "surveys": ("series", "fit patches.csv bad.csv --scale 1 --fix-scale"),
}


def faults(kind):
    """Spoiled copies of a good file, each with what a user would put for NAME in the advice."""
    good = GOOD[kind]
    header, first, *rest = good.splitlines()
    at = 1 if kind == "patches" else 2

    def with_cell(cell):
        cells = first.split(",")
        cells[at] = cell
        return "\n".join([header, ",".join(cells), *rest, ""])

    yield "gap word", with_cell("not done"), {}
    yield "decimal mark", with_cell('"1,000"'), {}
    yield "encoding", f"# Šiaulių žemėlapis ąčęėįš\n{good}".encode("cp1257"), {}
    if kind == "patches":
        yield "coordinates", good.replace("x,y", "p,q"), {"x": "p", "y": "q"}
        yield "two x", good.replace("area", "area,x_coord").replace("\n", ",0\n").replace(",0\n", "\n", 1), {}
        yield "no IDs", good.replace("id,", "thing,"), {"id": "thing"}
        yield "degrees", re.sub(r",(\d),(\d),", r",20.\1,60.\2,", good), {}
    if kind == "links":
        yield "two values", good.replace("distance", "distance,cost").replace(",1\n", ",1,2\n"), {}
        yield (
            "unnamed",
            "p,q,r,s\n" + good.partition("\n")[2].replace(",1\n", ",1,2\n"),
            {"from": "p", "to": "q", "value": "r"},
        )
        yield "one way", good.partition("\n")[2] + "b,a,2\n", {}
        yield "negative", with_cell("-1"), {}
    if kind == "series":
        yield "repeats", good + "a,2001,1\n", {}
        yield "unnamed", good.replace("site,year,count", "p,q,r"), {"id": "p", "time": "q", "value": "r"}
        yield "two values", good.replace("\n", ",1\n").replace("count,1", "p,q"), {"value": "p"}
        yield "dates", re.sub(r",200(\d),", r",01/0\1/200\1,", good), {}
        cells = "".join(f"{name},{k % 2},1,{k // 3},{k % 3 % 2},1,2,3,4\n" for k, name in enumerate(IDS))
        yield "two sets", "site,p1,p2,p3,p4,q1,q2,q3,q4\n" + cells, {}


CASES = [
    pytest.param(line, content, names, id=f"{reader}: {fault}")
    for reader, (kind, line) in READERS.items()
    for fault, content, names in faults(kind)
    if (reader, fault) != ("assess", "no IDs")  # nothing is joined
]


def advice_in(message, names):
    """The first flag that a message recommends, with its value."""
    found = re.search(r"""(--[a-z-]+)(?:[ =]("[^"]*"|'[^']*'|\S+))?""", message)
    assert found, f"no advice in: {message}"
    flag, value = found.groups()
    if flag.endswith(("drop-incomplete", "yearly")) or flag.startswith("--no-"):
        return [flag]
    value = shlex.split(value)[0] if value[0] in "\"'" else value.rstrip(",;").removesuffix(".") or value
    return [f"{flag}={re.sub(r'([a-z]+)=NAME', lambda role: f'{role[1]}={names[role[1]]}', value)}"]


@pytest.mark.parametrize(("line", "content", "names"), CASES)
def test_following_the_advice_leads_on(line, content, names, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, good in GOOD.items():
        (tmp_path / f"{name}.csv").write_text(good)
    (tmp_path / "bad.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    words, refusals = [*line.split(), "--quiet"], []
    while cli.main(words):
        refusals.append(capsys.readouterr().err)
        assert len(refusals) == len(set(refusals)) < 4, refusals
        words += advice_in(refusals[-1], names)
    assert refusals


@pytest.mark.parametrize("command", cli._names())
def test_every_file_has_the_same_flags(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"metapop._commands.{command}").configure(parser)
    flags = set(parser._option_string_actions)
    for name in parser.get_default("reading_flags") or ():
        prefix = f"{name}-" if name else ""
        wanted = {
            f"--{prefix}{flag}" for flag in ("header", "sheet", "encoding", "separator", "decimal", "missing")
        }
        assert flags >= wanted | {f"--no-{prefix}header"}


def test_the_advice_on_candidates_names_their_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "patches.csv").write_text(PATCHES)
    (tmp_path / "pairs.csv").write_bytes("a,b,Šiaulių žemėlapis ąčęėįš\nc,d,\n".encode("cp1257"))
    words = ["corridors", "patches.csv", "--scale", "1", "--candidates", "pairs.csv", "--quiet"]
    assert cli.main(words) == 2
    assert cli.main(words + advice_in(capsys.readouterr().err, {})) == 0
