import numpy as np
import pytest
from scipy import sparse

import metapop as mp
from metapop.occupancy import links
from metapop.occupancy.inference.neighbours import Neighbours

RNG = np.random.default_rng(1)
XY = RNG.uniform(0, 6, (43, 2))
XY[7] = XY[3]  # patches that touch are 0 apart, and still linked
PLAIN = np.hypot(*(XY[:, None] - XY).T)
DIRECTED = PLAIN * RNG.uniform(1, 2, PLAIN.shape)
NEAR = (PLAIN < 1.2) & ~np.eye(43, dtype=bool)
SHORTENED = PLAIN.copy()
SHORTENED[[0, 1], [1, 0]] /= 10
LANDSCAPES = {
    "coordinates": (mp.Landscape(XY, 1.0), PLAIN),
    "corridor": (mp.Landscape(XY, 1.0).with_corridor(0, 1, factor=0.1), SHORTENED),
    "directed": (mp.Landscape.from_distances(DIRECTED, np.ones(43), rows="destination"), DIRECTED),
    "sparse": (
        mp.Landscape.from_distances(sparse.coo_array((PLAIN[NEAR], NEAR.nonzero()), (43, 43)), np.ones(43)),
        np.where(NEAR, PLAIN, np.inf),
    ),
}


def dense_weights(distances, own):
    weights = np.exp(-distances)
    np.fill_diagonal(weights, own)
    return weights


def unpacked(found):
    """Destination × source."""
    weights = found.weights(mp.Exponential(1.0)).reshape(-1, links.TILE)
    tiles = np.zeros((len(found.slots), found.width // links.TILE, links.TILE))
    for source, entries in enumerate(map(slice, found.starts, found.stops)):
        np.add.at(tiles[source], found.tiles[entries], weights[entries])
    return tiles.reshape(len(tiles), -1)[:, found.slots].T


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_tiles_hold_every_link_once(name, own):
    land, distances = LANDSCAPES[name]
    found, keep = links.find_links(land, np.inf, 43**2, self_colonization=own), RNG.permutation(43)[:30]
    assert unpacked(found) == pytest.approx(dense_weights(distances, own))
    assert unpacked(found.among(keep)) == pytest.approx(dense_weights(distances, own)[np.ix_(keep, keep)])


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_a_fit_sums_over_the_same_links(name, own):
    land, distances = LANDSCAPES[name]
    model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=1, extinction=1, self_colonization=own)
    neighbours, sent = Neighbours(model, np.ones((1, 43)), exact=True), RNG.normal(size=43) * (XY[:, 0] < 4)
    neighbours.cover(0.0)
    assert neighbours.sums(0.0, sent) == pytest.approx(dense_weights(distances, own) @ sent)


def test_given_distances_are_tiled_nearly_as_tightly_as_coordinates():
    """Patches in a random order would take over twice the room."""
    placed = mp.Landscape.random(1000, size=30.0, rng=1)
    given = mp.Landscape.from_distances(placed.distances(), placed.areas)
    sizes = [len(links.find_links(land, 5.0, 1e5, self_colonization=False).tiles) for land in (placed, given)]
    assert sizes[1] < 1.3 * sizes[0]


def test_a_fit_does_not_depend_on_the_number_of_threads():
    land = mp.Landscape.random(1100, size=20.0, rng=1)
    truth = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.05, extinction=0.3)
    surveys = truth.simulate(3, burn_in=5, rng=1).states.astype(float)
    surveys[RNG.random(surveys.shape) < 0.2] = np.nan
    assert mp.OccupancyModel.fit(land, surveys, workers=1) == mp.OccupancyModel.fit(land, surveys, workers=3)
