"""Capacity the plain way, with dense NumPy, and the real landscapes that have known answers."""

import csv

import numpy as np

import metapop as mp


def exponential(d):
    return np.exp(-d)


def matrix(distances, areas, k=exponential, ex=1.0, em=1.0, im=0.0, diagonal=False):
    """W, with rows as destinations."""
    with np.errstate(all="ignore"):
        links = np.where(np.isfinite(distances), k(distances), 0.0)
    np.fill_diagonal(links, float(diagonal))
    return areas[:, None] ** (ex + im) * links * areas**em


def planar(xy):
    return np.hypot(*(xy[:, None] - xy).T)


def leading(w):
    if not len(w):
        return 0.0
    if np.allclose(w, w.T, rtol=1e-13, atol=0):
        return np.linalg.eigvalsh(w)[-1]
    return np.linalg.eigvals(w).real.max()


def patch_values(w):
    if np.allclose(w, w.T, rtol=1e-13, atol=0):
        values, vectors = np.linalg.eigh(w)
        return values[-1] * vectors[:, -1] ** 2
    (values, right), (again, left) = np.linalg.eig(w), np.linalg.eig(w.T)
    product = np.abs(right[:, values.real.argmax()] * left[:, again.real.argmax()])
    return values.real.max() * product / product.sum()


def losses(w, patches):
    return leading(w) - np.array([leading(np.delete(np.delete(w, i, 0), i, 1)) for i in patches])


def aland(data):
    with open(data / "aland" / "patch_data.csv") as file:
        rows = [row for row in csv.DictReader(file) if "NA" not in (row["X"], row["Y"], row["AREA"])]
    table = np.array([[float(row[name]) for name in ("X", "Y", "AREA")] for row in rows])
    ids = [row["Patch"] for row in rows]
    return mp.Landscape(table[:, :2], table[:, 2], ids=ids, length_unit="km", area_unit="m2").to_units(
        area="ha"
    )
