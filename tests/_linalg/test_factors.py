import numpy as np
import pytest
from scipy import linalg

from metapop._linalg import factors


@pytest.fixture(params=[1, 7, 8, 37], autouse=True)
def matrix(request, monkeypatch):
    monkeypatch.setattr(factors, "_WHOLE", 7)
    monkeypatch.setattr(factors, "_PANEL", 4)
    return np.random.default_rng(1).normal(size=(request.param,) * 2)


def test_cholesky_by_panels_is_lapacks(matrix):
    definite = matrix @ matrix.T + np.eye(len(matrix))
    found = np.tril(factors.cholesky(definite.copy(order="F")))
    np.testing.assert_allclose(found, np.linalg.cholesky(definite), atol=1e-12)


@pytest.mark.parametrize("shift", [0.0, 0.5j])
def test_lu_by_panels_is_lapacks(matrix, shift):
    shifted = matrix + shift * np.eye(len(matrix))
    found, expected = factors.lu(shifted.copy(order="F")), linalg.lu_factor(shifted)
    np.testing.assert_allclose(found[0], expected[0], atol=1e-11)
    np.testing.assert_array_equal(found[1], expected[1])
