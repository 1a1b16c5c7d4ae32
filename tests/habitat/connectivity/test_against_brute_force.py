"""Every analysis against all paths found afresh by SciPy, with ties, touching patches and directed links."""

import itertools

import brute_connectivity as brute
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import metapop as mp
from metapop.habitat.connectivity import changes
from metapop.habitat.connectivity.graph import PatchGraph

# The everyday suite takes two rules for each shape.
EVERY_KIND = pytest.mark.parametrize(
    ("shape", "rule"),
    [
        pytest.param(shape, rule, marks=pytest.mark.slow if (i + j) % 3 else ())
        for (i, shape), (j, rule) in itertools.product(enumerate(brute.SHAPES), enumerate(brute.RULES))
    ],
)


def check_patches(shape, rule, n, seed):
    land, options, hops = brute.landscape(shape, n, seed), brute.RULES[rule], rule == "iic"
    costs, a = brute.link_costs(land, **options), land.effective_areas
    kept = np.arange(n) % 7 != 5
    found, whole = land.connectivity(**options, candidates=~kept), brute.numerator(costs, a, hops, kept)
    assert found.numerator == pytest.approx(whole, rel=1e-13)
    toggled = [brute.numerator(costs, a, hops, kept ^ (np.arange(n) == k)) for k in range(n)]
    change = 100 * np.abs(np.array(toggled) / whole - 1)
    parts, best = found.importance(), brute.best_paths(costs[np.ix_(kept, kept)], hops) - np.eye(kept.sum())
    assert_allclose(parts.total, change[kept], atol=1e-11)
    assert_allclose(parts.intra, 100 * a[kept] ** 2 / whole, rtol=1e-12)
    assert_allclose(parts.flux, 100 * a[kept] * ((best + best.T) @ a[kept]) / whole, rtol=1e-11, atol=1e-200)
    assert (parts.connector >= 0).all()
    if not kept.all():
        assert_allclose(found.candidate_gain().total, change[~kept], atol=1e-11)


@EVERY_KIND
def test_the_index_and_each_patch(shape, rule):
    check_patches(shape, rule, 24, 1)


@given(
    st.sampled_from(brute.SHAPES), st.sampled_from(list(brute.RULES)), st.integers(1, 12), st.integers(0, 999)
)
def test_tiny_landscapes(shape, rule, n, seed):
    check_patches(shape, rule, n, seed)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(brute.SHAPES),
    st.sampled_from(list(brute.RULES)),
    st.integers(30, 110),
    st.integers(0, 999),
)
def test_deep_trees_and_several_batches(shape, rule, n, seed):
    check_patches(shape, rule, n, seed)


@EVERY_KIND
def test_each_link(shape, rule):
    land, options, hops = brute.landscape(shape, 16, 2), brute.RULES[rule], rule == "iic"
    costs, a, kept = brute.link_costs(land, **options), land.effective_areas, np.arange(16) < 15
    found = land.connectivity(**options, candidates=[15])
    both_ways = shape not in ("directed", "sparse")

    def change(i, j, cost):
        changed = costs.copy()
        changed[i, j] = cost
        changed[j, i] = cost if both_ways else costs[j, i]
        return 100 * (brute.numerator(changed, a, hops, kept) / found.numerator - 1)

    links = found.link_importance()
    assert len(links.a) == np.sum(costs[:15, :15] < 667) / (2 if both_ways else 1)
    some = np.append(np.argsort(-links.value)[:5], np.arange(0, len(links.a), 9))
    assert_allclose(links.value[some], [-change(links.a[k], links.b[k], np.inf) for k in some], atol=1e-11)
    pairs, probability = [(0, 14), (14, 0), (3, 4), (9, 2)], 1.0 if hops else 0.8
    wanted = [change(i, j, min(costs[i, j], 1.0 if hops else -np.log(0.8))) for i, j in pairs]
    assert_allclose(found.link_gain(pairs, probability).value, wanted, atol=1e-11)


@EVERY_KIND
def test_what_planners_ask_of_a_graph(shape, rule):
    land, options, hops = brute.landscape(shape, 14, 3), brute.RULES[rule], rule == "iic"
    costs, areas, graph = brute.link_costs(land, **options), land.effective_areas, PatchGraph(land, **options)
    kept = np.arange(14) % 3 > 0
    part = brute.numerator(costs, areas, hops, kept)
    assert graph.connected_area(kept) == pytest.approx(part**0.5, rel=1e-13)
    assert graph.numerator(kept & False) == 0
    assert_allclose(graph.patch_scores(kept & False), areas**2)
    exact = graph.patch_scores(kept) + changes.connector_losses(graph, kept)
    exact[~kept] += changes.connector_gains(graph, kept, np.flatnonzero(~kept))
    toggled = [brute.numerator(costs, areas, hops, kept ^ (np.arange(14) == k)) for k in range(14)]
    assert_allclose(exact, np.abs(np.array(toggled) - part), atol=1e-10)
    assert (graph.patch_scores(kept) <= exact + 1e-10).all()

    d = land.distances()
    a, b = np.nonzero(np.triu(np.minimum(d, d.T) < np.inf, 1))
    a, b = (ends[np.argsort(np.minimum(d, d.T)[a, b], kind="stable")[2:40:9]] for ends in (a, b))
    whole = brute.numerator(costs, areas, hops)
    for factor in (0.3, 2.5):
        lands = [land.with_corridor(i, j, factor=factor) for i, j in zip(a, b, strict=True)]
        wanted = np.array(
            [brute.numerator(brute.link_costs(new, **options), areas, hops) - whole for new in lands]
        )
        assert_allclose(changes.corridor_changes(graph, a, b, factor), wanted, atol=1e-10)
        scores, matter = changes.corridor_scores(graph, a, b, factor), np.abs(wanted) > 1e-9
        if rule != "humped":  # where one direction can gain while the other loses
            assert (np.sign(scores) == np.sign(wanted))[matter].all()


@pytest.mark.parametrize("rule", ["exponential", "gaussian", "iic"])
def test_screening_keeps_the_best_corridors(rule):
    land = brute.landscape("points", 60, 6)
    graph, (a, b) = PatchGraph(land, **brute.RULES[rule]), np.nonzero(np.triu(land.distances() < 4, 1))
    exact, scores = changes.corridor_changes(graph, a, b, 0.5), changes.corridor_scores(graph, a, b, 0.5)
    assert len(a) > 500 and set(np.argsort(-exact)[:3]) <= set(np.argsort(-scores)[:30])


@pytest.mark.parametrize(
    ("shape", "rule", "weights"),
    [
        *itertools.product(("points", "islands", "directed"), ("gaussian", "dropped"), ("log", "links")),
        *itertools.product(("points", "directed"), ("exponential", "dropped"), ("inverse",)),
        *itertools.product(("grid", "sparse", "islands"), ("iic",), ("links",)),
        ("points", "exponential", "log"),
    ],
)
def test_betweenness_is_that_of_networkx(shape, rule, weights):
    land, options = brute.landscape(shape, 16, 4), brute.RULES[rule]
    costs = brute.link_costs(land, **options)
    costs = {"log": costs, "inverse": np.exp(costs), "links": np.where(costs < np.inf, 1.0, np.inf)}[weights]
    graph = nx.DiGraph()
    graph.add_nodes_from(range(16))
    graph.add_weighted_edges_from((i, j, costs[i, j]) for i, j in np.argwhere(costs < np.inf))
    wanted = np.array(list(nx.betweenness_centrality(graph, weight="weight", normalized=False).values()))
    found = land.connectivity(**options).betweenness(weights=weights)
    assert_allclose(found.value, wanted / (1 if shape in ("directed", "sparse") else 2), atol=1e-10)
    if found.weighted is not None:
        a, flow, best = land.effective_areas, np.zeros(16), brute.best_paths(costs, rule == "iic")
        for i, j in np.argwhere((best > 0) & ~np.eye(16, dtype=bool)):
            tied = list(nx.all_shortest_paths(graph, i, j, weight="weight"))
            for path in tied:
                flow[path[1:-1]] += a[i] * a[j] * best[i, j] / len(tied)
        assert_allclose(found.weighted, 100 * flow / found.connectivity.numerator, atol=1e-10)


def test_betweenness_shares_ties_despite_rounding():
    """On a grid, the paths of a Gaussian kernel that join the corners of a square tie."""
    xy = np.array(list(itertools.product(range(4), repeat=2)))
    found = (
        mp.Landscape(700 + 0.1 * xy, 1.0).connectivity(mp.Gaussian(0.1), min_probability=0.5).betweenness()
    )
    wanted = nx.betweenness_centrality(nx.grid_2d_graph(4, 4), normalized=False)
    assert_allclose(found.value, [wanted[tuple(point)] for point in xy], atol=1e-10)


def test_betweenness_takes_no_needless_step_between_touching_patches():
    """Patches 0, 1 and 2 all touch, and only 2 touches 3."""
    d = np.zeros((4, 4))
    d[3, :2] = d[:2, 3] = 5
    found = mp.Landscape.from_distances(d, 1.0).connectivity(mp.Exponential(1)).betweenness()
    assert found.value.tolist() == [0, 0, 2, 0]
    assert found.weighted.tolist() == [0, 0, 25, 0]
