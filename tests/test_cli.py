"""The frame of the command and its shared flags, through a subcommand that only shows what they give."""

import json
import os
import subprocess
import sys
import types
import warnings

import numpy as np
import pytest

import metapop as mp
from metapop import cli
from metapop._commands import _flags, _options, _options_files, _options_kernel, _printing


def show(args):
    source = _options_files.read_landscape(args)
    land = source.landscape
    kernel = _options_kernel.kernel(args, land)
    found = {"kernel": repr(kernel), "areas": land.areas, "distances": land.distances()[0]}
    _printing.print_json(source.summary() | found)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("id,x,y,area\na,0,0,20000\nb,300,400,5000\n")

    def configure(parser):
        for add in (_options_files.add_landscape, _options_kernel.add_kernel, _options.add_run):
            add(parser)

    def run(line, action=show, configure=configure):
        command = types.ModuleType("show", "Show.")
        command.configure, command.run = configure, action
        monkeypatch.setattr(cli, "_names", lambda: ["show"])
        monkeypatch.setattr(cli, "_command", lambda name: command)
        return cli.main(line.split()), *capsys.readouterr()

    return run


def test_known_units_become_km_and_ha(run):
    status, out, err = run(
        "show --scale 500m p.csv --length-unit m --area-unit m2 --kernel log-sech --shape 2"
    )
    found = json.loads(out)
    assert (status, err, found["areas"], found["distances"]) == (0, "", [2, 0.5], [0, 0.5])
    assert found["kernel"] == repr(mp.LogSech(0.5, 2))
    assert (found["columns"]["area"], found["length_unit"], found["dropped"]) == ("area", "m", 0)


def test_a_flag_with_no_effect_gets_one_note(run):
    def unseeded(args):
        _flags.no_effect(args, "because nothing is drawn", "seed", "workers")

    assert run("show p.csv --scale 1 --workers=1")[2] == ""
    assert (
        run("show p.csv --scale 1 --seed=3")[2]
        == "metapop: note: --seed has no effect with the other flags given\n"
    )
    assert (
        run("show --seed 3", unseeded)[2] == "metapop: note: --seed has no effect because nothing is drawn\n"
    )
    assert run("show --seed 3 --quiet", unseeded)[2] == ""


def test_a_bare_scale_is_in_km_and_says_so(run):
    assert "means 500 km" in run("show p.csv --scale 500 --length-unit m")[2]
    assert run("show p.csv --scale 500 --length-unit m --quiet")[2] == ""
    assert json.loads(run("show p.csv --scale 500")[1])["distances"] == [0, 500]


def test_the_example_needs_no_flags(run):
    assert len(json.loads(run("show --example")[1])["areas"]) == 150


def test_edges_are_searched_as_far_as_the_kernel_reaches(run, tmp_path):
    pytest.importorskip("rasterio")
    (tmp_path / "r.asc").write_text(
        "ncols 8\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 100\n1 0 1 0 0 0 0 1\n"
    )
    line = "show r.asc --length-unit m --distance edge --scale "
    assert json.loads(run(line + "10m")[1])["distances"] == [0, 0.1, None]
    assert json.loads(run(line + "1km")[1])["distances"] == pytest.approx([0, 0.1, 0.6])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shw", "Did you mean 'show'?"),
        ("show p.csv", "--scale"),
        ("show --scale 1", "FILE of patches or --example"),
        ("show p.csv --scale 1 --drop-incomplet", "Did you mean '--drop-incomplete'?"),
        ("show p.csv --scale 1km", "--length-unit"),
        ("show p.csv --scale 0", "--scale must be above 0"),
        ("show p.csv --scale 1 --workers 0", "--workers"),
        ("show p.csv --scale 1 --kernel power-law", "needs --exponent"),
        ("show p.csv --scale 1 --length-unit leagues", "--length-unit must be one of"),
        ("show p.csv --scale 1 --columns area=size", "no column 'size', which --columns names"),
        ("show p.csv --scale 1 --no-header", "--columns id,x,y,area"),
        ("show p.csv --scale 1 --columns area=x,x=area", "row 2, column 'x'"),
        ("show absent.csv --scale 1", "no file 'absent.csv'"),
        ("show . --scale 1", "folder"),
    ],
)
def test_bad_input_is_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_series_flags_take_a_prefix(run, tmp_path):
    def configure(parser):
        _options_files.add_landscape(parser)
        _options_files.add_series(parser, prefix="survey-")

    def action(args):
        _printing.print_json(_options_files.read_series(args).values)

    (tmp_path / "s.csv").write_text("site,year,a,b,cage\np,1,2,3,A\np,1,4,5,B\n")
    assert "--survey-columns value=NAME" in run("show p.csv s.csv", action, configure)[2]
    assert json.loads(
        run("show p.csv s.csv --survey-columns value=b --where cage=B", action, configure)[1]
    ) == [[5]]


@pytest.mark.parametrize("kind", [ValueError, TypeError, OSError, ImportError, MemoryError])
def test_errors_cannot_drive_the_terminal(run, kind):
    def fail(args):
        warnings.warn("two\nlines", stacklevel=1)
        raise kind("a\x1b[2Jb\nc\u202e")

    assert run("show", fail) == (2, "", "metapop: warning: two lines\nmetapop: error: a\\x1b[2Jb c\\u202e\n")


def test_ctrl_c_is_quiet(run):
    def interrupt(args):
        raise KeyboardInterrupt

    assert run("show", interrupt) == (130, "", "")


def test_tables_line_up_and_stay_text(capsys):
    _printing.print_table({"id": ["水", "a\x1b"], "n": np.array([1200, 3]), "v": [0.5, np.nan]}, indent=0)
    assert capsys.readouterr().out == "id         n    v\n水     1,200  0.5\na\\x1b      3    -\n"


def test_every_command_has_help(capsys):
    assert cli.main(["--help"]) == 0
    overview = capsys.readouterr().out
    for name in cli._names():
        assert f"\n  {name} " in overview
        assert cli.main([name, "--help"]) == 0
        assert f"usage: metapop {name}" in capsys.readouterr().out


def test_as_a_module_and_into_a_closed_pipe():
    command = [sys.executable, "-m", "metapop", "--version"]
    printed = subprocess.check_output(command, text=True, env=os.environ | {"METAPOP_CPU": "baseline"})
    assert printed.startswith(f"metapop {mp.__version__} (baseline kernels, ")
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
