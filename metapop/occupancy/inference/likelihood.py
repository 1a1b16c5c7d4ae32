"""The likelihood of surveys, by a filter that gives each patch its own chain.

A patch's state is the joint probability of its lasting effect and of being occupied, given its own surveys
so far. As a source it counts at that probability. Without space this is the forward algorithm, and exact.
The slopes in the free coefficients are carried forward with the state, which gives each survey's score and
Fisher information.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from metapop._core import memory
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._kernels import filtering
from metapop._kernels.filtering import TILE
from metapop.occupancy.inference.design import Design
from metapop.occupancy.inference.neighbours import Neighbours
from metapop.occupancy.species import certain_state
from metapop.occupancy.surveys import all_visits
from metapop.occupancy.terms import NODE_WEIGHTS, NODES, value_of

T = TypeVar("T")

FLOOR = 1e-280  # stands for the probability of an outcome that the model rules out
_THREADED = 400_000  # links, from which threads pay
_SPAN, _SPANS = 512, 16  # the least patches in a thread's task, and the most tasks
_ROLES = {
    "colonization": filtering.GAIN,
    "extinction": filtering.LOSS,
    "emigration": filtering.EMISSION,
    "scale": filtering.SCALE,
    "background": filtering.BACKGROUND,
    "rescue": filtering.RESCUE,
    "patch_variance": filtering.LASTING,
}


class Evaluation(NamedTuple):
    """One pass through the surveys. The first axis of each array is the survey."""

    log_likelihoods: Floats
    scores: Floats
    informations: Floats
    impossible: int  # outcomes that were seen but have no probability, and are left out

    @property
    def height(self) -> float:
        """What the search climbs: it must not gain by ruling an outcome out."""
        return float(self.log_likelihoods.sum()) + self.impossible * math.log(FLOOR)


def expit(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(x, -30, 30)))


def first_estimate(seen: Floats, log_areas: Floats) -> Floats:
    """The first survey, with each unvisited patch at a logistic regression of occupancy on log area."""
    visited = ~np.isnan(seen)
    design = np.column_stack([np.ones(len(seen)), (log_areas - log_areas.mean()) / (log_areas.std() or 1.0)])
    known, ridge, slopes = design[visited], np.diag([0.2, 1.0]), np.zeros(2)
    for _ in range(0 if visited.all() else 50):
        p = expit(known @ slopes)
        gradient = known.T @ (seen[visited] - p) - ridge @ slopes
        if np.abs(gradient).max() < 1e-9:
            break
        slopes += np.clip(np.linalg.solve(known.T * (p * (1 - p)) @ known + ridge, gradient), -1, 1)
    return np.where(visited, seen, expit(design @ slopes))


def scored_visits(design: Design) -> Bools:
    """Survey × patch: the visits that count in the likelihood. The others still inform the state."""
    visited = ~np.isnan(design.surveys.values)
    if design.spatial and design.detection == 1 and not len(design.places("detection")):
        visited[1:] = visited[1:] & visited[:-1]
    visited[0] &= bool(len(design.places("initial")))
    return visited


class Filter:
    """The state of every patch, and its slopes, as it is taken through the surveys."""

    def __init__(
        self, design: Design, neighbours: Neighbours | None, theta: Floats, free: Ints, workers: int
    ) -> None:
        self.design, self.neighbours, self.theta, self.free = design, neighbours, theta, free
        terms, land = design.terms, design.model.landscape
        self.n = n = len(land)
        self.sd = math.sqrt(value_of(terms, theta, "patch_variance"))
        self.nodes: Floats = NODES if self.sd else np.zeros(1)
        self.weights: Floats = NODE_WEIGHTS if self.sd else np.ones(1)
        self.node_slopes = self.nodes / (2 * self.sd or 1.0)  # of each effect, in their variance
        self.width = width = TILE * max(1, -(-len(free) // TILE))
        memory.require(
            8 * n * width * (2 * len(self.nodes) + 6),
            f"fitting {len(free):,} coefficients on {n:,} patches",
            "fit fewer effects, surveys or patches",
        )
        self.state = np.empty((n, len(self.nodes), 2))
        self.slopes = memory.aligned_zeros((n, width // TILE, len(self.nodes), 2, TILE))
        self.lane_of = {int(k): lane for lane, k in enumerate(free)}
        self.acting: dict[str, list[int]] = {}
        self.roles = np.zeros((filtering.ROLES, width))
        for k in design.columns:
            self.acting.setdefault(terms[k].acts_on, []).append(k)
            if k in self.lane_of and terms[k].acts_on in _ROLES:
                scaled = terms[k].kind == "constant"  # a covariate's column is scaled already
                self.roles[_ROLES[terms[k].acts_on], self.lane_of[k]] = 1 / terms[k].spread if scaled else 1.0
        self.years, self.steps = design.places(kind="year").reshape(-1, 2), design.steps
        self.lanes = sum(k in design.columns for k in self.lane_of)  # a year's lanes join when it comes
        self.columns = np.ones((n, width))
        rows = memory.aligned_zeros((4, n + TILE, width))
        self.sent_slopes, self.sum_slopes, self.missed_slopes, self.whitened = rows
        self.sent, self.sums = np.empty((n, 2)), np.tile([[1.0], [0.0], [0.0]], n + TILE)
        self.log_areas = np.ascontiguousarray(design.columns[self.acting["emigration"][0]][0])
        self.emit = np.exp(np.clip(self._predictor("emigration", 0), -150, 150))
        self.sites = np.arange(n, dtype=np.int64) if neighbours is None else neighbours.links.patches
        self.threads = (
            workers if neighbours is not None and len(neighbours.links.distances) > _THREADED else 1
        )
        # Sums are taken span by span, so the spans must not depend on the number of threads.
        self.spans = pool.spans(n, _SPAN * -(-n // (_SPAN * _SPANS)))
        self.visits = all_visits(design.surveys)

    def _each_span(self, work: Callable[[slice], T]) -> list[T]:
        if self.threads > 1:
            return pool.run(work, self.spans, workers=self.threads)
        pool.tick()
        return [work(span) for span in self.spans]

    def _predictor(self, acts_on: str, survey: int) -> Floats:
        return np.asarray(sum(self.theta[k] * self.design.columns[k][survey] for k in self.acting[acts_on]))

    def _free(self, acts_on: str) -> list[int]:
        return [k for k in self.acting.get(acts_on, ()) if k in self.lane_of]

    def start(self) -> None:
        """Set the state to that before the first survey."""
        design, theta = self.design, self.theta
        if "initial" not in self.acting:
            known = design.first
            self.state[:] = (
                certain_state(first_estimate(design.surveys.values[0], self.log_areas))
                if known is None
                else known
            )
            return
        loading = float(theta[design.places("initial_loading")].sum())
        occupied = expit(self._predictor("initial", 0)[:, None] + loading * self.sd * self.nodes)
        self.state[:, :, 0], self.state[:, :, 1] = self.weights * occupied, self.weights * (1 - occupied)
        logit_slopes = {k: design.columns[k][0][:, None] for k in self._free("initial")}
        logit_slopes |= dict.fromkeys(self._free("initial_loading"), self.sd * self.nodes)
        logit_slopes |= dict.fromkeys(self._free("patch_variance"), loading * self.node_slopes)
        for k, logit_slope in logit_slopes.items():
            slope = self.state[:, :, 0] * (1 - occupied) * logit_slope
            tile, lane = divmod(self.lane_of[k], TILE)
            self.slopes[:, tile, :, 0, lane], self.slopes[:, tile, :, 1, lane] = slope, -slope

    def advance(self, survey: int, moves: list[Floats] | None = None) -> None:
        """Go on from the survey before this one. ``moves`` collects the kernel's, of each step."""
        design, theta, terms = self.design, self.theta, self.design.terms
        steps, times = self.steps[survey - 1], design.surveys.times
        dt = float(times[survey] - times[survey - 1]) / steps
        logs = np.array([self._predictor(rate, survey - 1) for rate in ("colonization", "extinction")])
        for k in self._free("colonization") + self._free("extinction"):
            self.columns[:, self.lane_of[k]] = design.columns[k][survey - 1]
        lasting = np.column_stack([np.exp(self.sd * self.nodes), self.node_slopes])
        background, rescue = (float(value_of(terms, theta, name)) for name in ("background", "rescue"))
        effects = (lasting, background * dt, rescue, design.step / dt if "rescue" in self.acting else 0.0)
        done = sum(self.steps[: survey - 1])
        for step in range(done, done + steps):
            roles, shifts = self.roles.copy(), np.zeros((2, 1))
            roles[filtering.BACKGROUND] *= dt
            if len(self.years):
                shifts[:, 0] = theta[self.years[step]]
                for role, k in zip((filtering.GAIN, filtering.LOSS), self.years[step], strict=True):
                    if k in self.lane_of:
                        roles[role, self.lane_of[k]], self.lanes = 1.0, self.lane_of[k] + 1
            moved = np.empty((0 if moves is None else self.n, len(self.nodes), 2))
            self._step(np.exp(np.clip(logs + shifts, -150, 150)) * dt, roles, effects, moved)
            if moves is not None:
                moves.append(moved)

    def _step(
        self, rates: Floats, roles: Floats, effects: tuple[Floats, float, float, float], moved: Floats
    ) -> None:
        state, slopes, lanes, neighbours = self.state, self.slopes, self.lanes, self.neighbours
        sums = (self.sums, self.sum_slopes)
        if neighbours is not None:
            log_scale = float(value_of(self.design.terms, self.theta, "scale"))
            weights = neighbours.weights(log_scale, slope=bool(self._free("scale")))
            filtering.sources(state, slopes, lanes, self.emit, self.sent, self.sent_slopes)

        def some_patches(span: slice) -> None:
            ends = (span.start, span.stop)
            if neighbours is not None:
                starts, sources = neighbours.links[:2]
                filtering.spread(
                    starts, sources, weights, self.log_areas, self.sent, self.sent_slopes, lanes, *sums, *ends
                )
            inputs: tuple = (self.sites, *sums, *rates, self.columns, roles, *effects, moved, *ends)
            filtering.advance(state, slopes, lanes, *inputs)

        self._each_span(some_patches)

    def _detection(self, survey: int) -> tuple[Floats, Bools]:
        """Patch × visit: the chance of finding the species if it is there, and whether the visit was made."""
        made = ~np.isnan(self.visits[survey])
        chance = (
            expit(self._predictor("detection", survey))
            if "detection" in self.acting
            else self.design.detection
        )
        return np.where(made, chance, 0.0), made

    def missed(self, survey: int) -> Floats:
        """The chance that all visits miss the species where it is; 1 with no visit."""
        return (1 - self._detection(survey)[0]).prod(axis=1)

    def observe(self, survey: int, scored: Bools) -> tuple[float, Floats, Floats, int]:
        """Take in a survey. Returns its part of each field of an `Evaluation`.

        The likelihood of a patch's visits is that of finding the species at all, times that of the visits
        at which it was found, given this. The second part does not depend on the state.
        """
        seen, count = np.ascontiguousarray(self.design.surveys.values[survey]), len(self.free)
        p, made = self._detection(survey)
        missed, fitted = (1 - p).prod(axis=1), self._free("detection")
        total, score, information = 0.0, np.zeros(count), np.zeros((count, count))
        if "detection" in self.acting or self.design.detection < 1:
            hits, found = self.visits[survey] > 0, seen > 0
            total = np.log(np.where(hits, p, 1 - p)[found]).sum() - np.log1p(-missed[found]).sum()
        if fitted:
            own = [self.lane_of[k] for k in fitted]
            z = np.stack([self.design.columns[k][survey] * made for k in fitted], axis=-1)
            expected = np.einsum("iv,ivk->ik", p, z)
            self.missed_slopes[: self.n, own] = -missed[:, None] * expected
            z, p, miss = z[found], p[found], missed[found, None]
            given = expected[found] / (1 - miss)
            score[own] = z[hits[found]].sum(axis=0) - given.sum(axis=0)
            each = (z * np.sqrt(p * (1 - p) / (1 - miss))[:, :, None]).reshape(-1, len(own))
            information[np.ix_(own, own)] = each.T @ each - given.T @ (miss * given)
        chances, residuals, lanes = np.ones(self.n), np.zeros(self.n), self.lanes
        outcomes = (seen, missed, self.missed_slopes, chances, residuals, self.whitened)

        def some_patches(span: slice) -> Floats:
            """The score, and under it the information."""
            ends, sums = (span.start, span.stop), np.zeros((self.width + 1, self.width))
            filtering.observe(self.state, self.slopes, lanes, *outcomes, *ends)
            filtering.add_scores(
                scored.view(np.uint8), residuals, self.whitened, lanes, sums[0], sums[1:], *ends
            )
            return sums[: lanes + 1, :lanes]

        sums = np.sum(self._each_span(some_patches), axis=0)
        score[:lanes] += sums[0]
        information[:lanes, :lanes] += np.tril(sums[1:]) + np.tril(sums[1:], -1).T
        possible = chances >= FLOOR
        return (
            total + np.log(chances[scored & possible]).sum(),
            score,
            information,
            int((~possible).sum(where=scored)),
        )


class Likelihood:
    """Σ log P(a patch's visits at a survey | all the surveys before it), over the `scored_visits`."""

    def __init__(self, design: Design, neighbours: Neighbours | None, workers: int = 1) -> None:
        self.design, self.neighbours, self.workers = design, neighbours, workers
        self.scored = scored_visits(design)

    def filter(self, theta: Floats, free: Ints | None = None) -> Filter:
        free = np.empty(0, np.int64) if free is None else free
        return Filter(self.design, self.neighbours, theta, free, self.workers)

    def __call__(self, theta: Floats, free: Ints) -> Evaluation:
        """The value, with scores and information for the coefficients at the rising places ``free``."""
        running, parts = self.filter(theta, free), []
        running.start()
        for survey, scored in enumerate(self.scored):
            if survey:
                running.advance(survey)
            parts.append(running.observe(survey, scored))
        totals, scores, informations, impossible = map(np.array, zip(*parts, strict=True))
        return Evaluation(totals, scores, informations, int(impossible.sum()))

    def states(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The state before the first survey, the state after the last, and the history.

        That is survey × patch: the chance of having been occupied, given the patch's later surveys too.
        """
        running, filtered, moves, outcomes = self.filter(theta), [], [], []
        running.start()
        first = running.state.copy()
        for survey, seen in enumerate(self.design.surveys.values):
            steps: list[Floats] = []
            if survey:
                running.advance(survey, steps)
            running.observe(survey, self.scored[survey])
            filtered.append(running.state.copy())
            moves.append(_in_turn(steps, first.shape))
            if_occupied = np.where(seen > 0, 1.0, running.missed(survey))
            outcomes.append(np.column_stack([if_occupied, seen != 1])[:, None])
        history, later = np.empty(self.scored.shape), np.ones(first.shape)
        for survey in reversed(range(len(history))):
            joint = (filtered[survey] * later).sum(axis=1)
            history[survey] = joint[:, 0] / joint.sum(axis=1)
            later = later * outcomes[survey]
            later = moves[survey] * later[:, :, :1] + (1 - moves[survey]) * later[:, :, 1:]
            later = np.maximum(later / np.maximum(later.max(axis=(1, 2), keepdims=True), FLOOR), 1e-100)
        return first, filtered[-1], history


def _in_turn(steps: list[Floats], shape: tuple[int, ...]) -> Floats:
    """The chances of being occupied after all these steps, if occupied and if empty before them."""
    found = np.broadcast_to([1.0, 0.0], shape)
    for step in steps:
        found = found * step[:, :, :1] + (1 - found) * step[:, :, 1:]
    return np.clip(found, 0, 1)
