"""Patches ranked by what their loss would do: all of them screened, and the leaders simulated."""

from __future__ import annotations

import numpy as np

from metapop._core import exact, seeds
from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.value import fields_of
from metapop.occupancy.projection.engine import Outcome
from metapop.planning.futures import BLOCK, Futures, block_means, difference, lost, mean_occupied
from metapop.planning.habitat import Partition
from metapop.planning.subject import Subject
from metapop.planning.worth.protocol import Sites
from metapop.planning.worth.simulated import MEASURES, Screen

_WORK = 2e8  # steps of one patch in one run, over the whole shortlist
_FEWEST_PAIRED = 0.1  # of the replicates, whatever that costs, so that a user can always ask for more
_ALL_UP_TO = 30  # patches, up to which every one is simulated
_TELLING_RUNS = 20  # with fewer runs that die out, or that do not, a change in risk is mostly noise
_ORDERINGS = 1_000  # draws of all the losses, from which the range of each rank is read
#: The columns that only the leaders have.
_SIMULATED = (
    *("occupancy_loss", "occupancy_loss_low", "occupancy_loss_high"),
    *("risk_change", "risk_change_low", "risk_change_high"),
    *("network_risk_change", "clear", "rank_low", "rank_high"),
)


@result
class PatchLosses(Result):
    """Every patch, the one whose loss would cost most first. Each is removed alone.

    The leaders are ``simulated`` in paired runs, and come first. For the others only the first-order
    estimates are known, and the rest is NaN.

    Attributes
    ----------
    ranked_by : str
        "persistence"; or "occupancy", where the risk is too near 0 or 1 for the runs to show a change.
    replicates : int
        The runs with and without each leader.
    ids, network, simulated : ndarray
    screened : ndarray
        A first-order estimate of ``occupancy_loss``.
    enlargement_gain : ndarray
        A first-order estimate of the patches occupied that it would add, if enlarged by the mean area.
    occupancy_loss, occupancy_loss_low, occupancy_loss_high : ndarray
        The fall in the patches occupied, its own included, averaged over the years; and its 95% interval.
    risk_change, risk_change_low, risk_change_high : ndarray
        The rise in the risk for the whole landscape, and its 95% interval.
    network_risk_change : ndarray
        The rise in the risk for its own network.
    clear : ndarray of bool
        Whether its loss, by the measure that ranks it, is beyond the noise of the runs.
    rank_low, rank_high : ndarray
        The 95% range of its rank among the leaders, from the uncertain rates and the noise of the runs.
    """

    ranked_by: str
    replicates: int
    ids: np.ndarray
    network: Ints
    simulated: Bools
    screened: Floats
    enlargement_gain: Floats
    occupancy_loss: Floats
    occupancy_loss_low: Floats
    occupancy_loss_high: Floats
    risk_change: Floats
    risk_change_low: Floats
    risk_change_high: Floats
    network_risk_change: Floats
    clear: Bools
    rank_low: Floats
    rank_high: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self) -> Columns:
        """One row a patch."""
        columns = {name: column for name, column in fields_of(self).items() if isinstance(column, np.ndarray)}
        return {"rank": np.arange(1, len(self) + 1), "id": columns.pop("ids")} | columns


def _covariance(changes: Floats, uncertain: bool) -> Floats:
    """Of the true mean of each column: the error of the runs, and any variation with the parameters."""
    blocks = block_means(changes)
    among = np.atleast_2d(np.cov(blocks.T))
    if not uncertain:
        return among / len(blocks)
    residuals = changes - blocks[np.arange(len(changes)) // BLOCK]
    within = residuals.T @ residuals / (len(changes) - len(blocks))
    return among - within / BLOCK + among / len(blocks)


def rank_ranges(changes: Floats, uncertain: bool, seed: int) -> Floats:
    """The 95% range of each column's rank, largest first, from the paired changes as run × column.

    The losses are drawn jointly, since patches tend to matter more or less together, which moves no rank.
    """
    count = changes.shape[1]
    if len(changes) < 2 * BLOCK:  # one block shows no spread
        return np.outer([1, count], np.ones(count))
    variances, axes = np.linalg.eigh(_covariance(changes, uncertain))
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    draws = exact.normal(seeds.keys(seed, np.arange(_ORDERINGS * count))).reshape(_ORDERINGS, count)
    values = changes.mean(axis=0) + draws @ root
    above, level = (
        (compare(values[:, None, :], values[:, :, None])).sum(axis=2)
        for compare in (np.greater, np.greater_equal)
    )
    return np.array(
        [
            np.quantile(above + 1, 0.025, axis=0, method="lower"),
            np.quantile(level, 0.975, axis=0, method="higher"),
        ]
    )


def patch_losses(
    subject: Subject, futures: Futures, parts: Partition, whole: Outcome, top: int
) -> PatchLosses:
    """``whole`` holds runs of the whole landscape, whose first groups are the networks."""
    land, count = subject.land, len(subject.land)
    size = count if count <= _ALL_UP_TO else min(top + (top + 1) // 2, count)
    replicates, risk_now = len(whole.draw), lost(whole).mean()
    fewest = BLOCK * int(_FEWEST_PAIRED * replicates / BLOCK)
    runs = max(futures.affordable(_WORK / size, count, replicates), fewest)
    ranked_by = "persistence" if min(risk_now, 1 - risk_now) * runs >= _TELLING_RUNS else "occupancy"
    screen = Screen(subject, futures, Sites(land, np.arange(count), float(land.areas.mean())))
    exists = np.arange(2 * count) < count  # the sites are the patches, and then an enlargement of each
    screened, gains = screen.scores(exists, whole.incidence, "occupancy").reshape(2, count)
    promise = (
        screened if ranked_by == "occupancy" else screen.scores(exists, whole.incidence, ranked_by)[:count]
    )
    order = np.argsort(-promise, kind="stable")
    leaders = order[:size]
    before = whole._replace(occupied=whole.occupied[:runs], draw=whole.draw[:runs])
    rows, changes = [], []
    for patch in leaders.tolist():
        network, keep = parts.labels[patch], np.delete(np.arange(count), patch)
        after = futures.run(runs, land, keep, groups=[np.flatnonzero(parts.labels[keep] == network)])
        occupancy = difference(mean_occupied(after), mean_occupied(before), before.draw)
        risk = difference(lost(before), lost(after), before.draw)
        lost_before = whole.by_group[:runs, -1, network] == 0
        lost_after = after.by_group[:, -1].sum(axis=1) == 0  # no group is left once the last patch is gone
        with_it, without = MEASURES[ranked_by](before), MEASURES[ranked_by](after)
        ranking = difference(without, with_it, before.draw)
        rows.append((*occupancy[:3], *risk[:3], lost_after.mean() - lost_before.mean(), ranking.clear))
        changes.append(with_it - without)
        pool.tick(runs)
    best = np.argsort(-np.mean(changes, axis=1), kind="stable")
    ranks = rank_ranges(np.transpose(changes), futures.uncertain, futures.seed)
    table = np.full((len(_SIMULATED), count), np.nan)
    table[:, :size] = np.vstack([np.transpose(rows), ranks])[:, best]
    order[:size] = leaders[best]
    columns: Columns = dict(zip(_SIMULATED, table, strict=True))
    columns["clear"] = columns["clear"] == 1
    return PatchLosses(
        ranked_by=ranked_by,
        replicates=runs,
        ids=land.ids[order],
        network=parts.labels[order] + 1,
        simulated=np.arange(count) < size,
        screened=screened[order],
        enlargement_gain=gains[order],
        **columns,
    )
