import json

import numpy as np
import pandas as pd
import pytest

from metapop.cli import main

SIGNS = np.array([1, -1, 1, -1, 1, -1])  # a checkerboard of 2 rows and 3 columns
VALUES = 5 + np.outer((-1) ** np.arange(20), SIGNS) + np.random.default_rng(1).normal(0, 0.2, (20, 6))
LINKS = ([0, 1, 3, 4, 0, 1, 2], [1, 2, 4, 5, 3, 4, 5])


@pytest.fixture
def table():
    time, site = np.indices(VALUES.shape).reshape(2, -1)
    return pd.DataFrame(
        {"site": np.array(list("abcdef"))[site], "year": 2000 + time, "count": VALUES.ravel()}
    )


def test_a_grid_and_a_file_of_positions_name_the_same_neighbours(table, tmp_path, capsys):
    table.to_csv(tmp_path / "counts.csv", index=False)
    places = pd.DataFrame({"id": list("abcdef"), "x": [0, 500, 1000] * 2, "y": [0] * 3 + [500] * 3})
    places[::-1].to_csv(tmp_path / "sites.csv", index=False)
    positions = ["--positions", tmp_path / "sites.csv", "--length-unit", "m", "--link-distance", "600m"]
    for flags in (["--neighbours", "2x3"], positions):
        assert main(["synchrony", tmp_path / "counts.csv", *flags, "--json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert report["verdict"] == "alternate"
        assert report["neighbour_correlation"] == pytest.approx(np.corrcoef(VALUES.T)[LINKS].mean())
    assert report["correlogram"]["start"][0] == pytest.approx(0.5)


def test_one_unusable_group_does_not_stop_the_others(table, tmp_path, capsys):
    pd.concat([table.assign(cage="full"), table.assign(cage="empty", count=0)]).to_csv(
        tmp_path / "c.csv", index=False
    )
    assert main(["synchrony", tmp_path / "c.csv", "--columns", "group=cage", "--neighbours", "2x3"]) == 0
    printed = capsys.readouterr().out
    assert "full: neighbours alternate" in printed
    assert "empty: neighbours cannot be compared" in printed


@pytest.mark.parametrize(
    ("flags", "words"), [(["--neighbours", "3x3"], "does not fit 6 sites"), (["--bins", "3"], "--positions")]
)
def test_refusals(table, tmp_path, capsys, flags, words):
    table.to_csv(tmp_path / "counts.csv", index=False)
    assert main(["synchrony", tmp_path / "counts.csv", *flags]) == 2
    assert words in capsys.readouterr().err
