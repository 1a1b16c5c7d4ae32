"""The command, study files and the public names all follow the registries."""

import argparse

import pytest

import metapop as mp
from metapop._commands import _options_kernel, _populations
from metapop.habitat.kernels import KERNELS
from metapop.local.maps import MAPS
from metapop.local.noise import NOISES
from metapop.sweeps.study_file import read_study


@pytest.mark.parametrize("family", [MAPS, KERNELS, NOISES])
def test_every_member_is_public(family):
    assert family and all(getattr(mp, kind.__name__) is kind for kind in family.values())


@pytest.mark.parametrize("name", KERNELS)
def test_the_command_builds_the_kernel_that_is_named(name):
    parser, kind = argparse.ArgumentParser(), KERNELS[name]
    _options_kernel.add_kernel(parser)
    shape = [3.0] if kind._fields[1:] else []
    args = parser.parse_args(["--scale", "2", "--kernel", kind.__name__, *(f"--shape={x}" for x in shape)])
    assert _options_kernel.kernel(args, None) == kind(2.0, *shape)


@pytest.mark.parametrize("spelling", ["shocks", "global-shocks", "GlobalShocks", "global_shocks"])
def test_each_spelling_serves_in_the_command_and_in_a_study(spelling, tmp_path):
    assert _populations.noise(f"{spelling}:0.1,0.3") == mp.GlobalShocks(0.1, 0.3)
    (tmp_path / "study.toml").write_text(
        f'analysis = "lyapunov"\nnoise = [{{kind = "{spelling}", probability = 0.1, sd = 0.3}}]\n'
        'dispersal = {kind = "ring", n = 3, rate = 0.1}\nlocal = {kind = "Logistic"}\ngrid = {r = [3.0]}\n'
    )
    model = read_study(tmp_path / "study.toml").model
    assert (model.local, model.noise) == (mp.Logistic(3.0), (mp.GlobalShocks(0.1, 0.3),))
