"""The screen for simulated objectives: what every patch and link does for occupancy, from one set of runs.

Each patch's chance of being occupied follows, roughly, p′ = ρ·(p·e^(−r) + (1 − e^(−r))·C/r), with r = C + E
and Cᵢ = aᵢ·Σⱼ k(dᵢⱼ)·bⱼ·pⱼ. Here p is the share of the runs in which it was occupied, and ρ is each patch's
own correction for all that the equation leaves out: chance, bad years and the rescue effect. Differentiating
backwards from the horizon (the adjoint method) gives the worth of a colonist sent to each patch in each year.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop.habitat import pairs
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

#: aᵢ, bⱼ and Eᵢ, as three rows.
Rates = Floats
_CUT = 3e-3  # links weaker than this share of a patch's strongest are left out
_MOST_CORRECTION = 1.5  # more than this is the noise of a patch that was seldom occupied


class Links:
    """k(dᵢⱼ) for the patches of a landscape, ready to be cut by rows or by columns."""

    def __init__(self, land: Landscape, kernel: DispersalKernel, self_colonization: bool) -> None:
        from scipy.sparse import csr_array, identity

        indptr, indices, values = pairs.kernel_matrix(land, kernel, _CUT if len(land) > 500 else 0.0)
        self.rows: csr_array = csr_array((values, indices, indptr), shape=(len(land),) * 2)
        if self_colonization:
            self.rows = csr_array(self.rows + identity(len(land)))
        self.columns: csc_array = self.rows.tocsc()


def _step(now: Floats, arriving: Floats, loss: Floats) -> tuple[Floats, Floats, Floats]:
    """The next chance of being occupied, and its derivatives by the present one and by C."""
    rate = np.maximum(arriving + loss, 1e-100)
    stay, change, level = np.exp(-rate), -np.expm1(-rate), arriving / rate
    return now * stay + change * level, stay, stay * (level - now) + change * (1 - level) / rate


class Sensitivity:
    """Of Σₜ weightₜ·(patches occupied in step t), for runs on the patches at ``members``."""

    def __init__(self, links: Links, rates: Rates, members: Ints, incidence: Floats, weights: Floats) -> None:
        (attract, emit, loss), count = rates[:, members], rates.shape[1]
        self._weights = weights
        from_members, to_members = links.columns[:, members], links.rows[members]
        #: Step × patch: the colonists that each member sends out, and Σⱼ k(dᵢⱼ)·bⱼ·pⱼ at every patch.
        sent = incidence[:-1] * emit
        self._pressure = np.ascontiguousarray((from_members @ sent.T).T)
        expected, stay, response = _step(incidence[:-1], attract * self._pressure[:, members], loss)
        correction = np.minimum(
            incidence[1:].sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-100), _MOST_CORRECTION
        )
        outwards, worth = to_members.T, np.full(len(members), weights[-1])
        #: Step × patch: the worth of a colonist sent out from every patch, and of one that reaches a member.
        self._reach, received = np.empty(self._pressure.shape), np.empty(sent.shape)
        for step in reversed(range(len(sent))):
            received[step] = worth * correction * response[step] * attract
            self._reach[step] = outwards @ received[step]
            worth = weights[step] + worth * correction * stay[step] + emit * self._reach[step, members]
            worth = np.minimum(worth, len(members))  # no patch is worth more than all of them
            pool.tick()
        self._correction, (self.sent, self.received) = np.ones(count), np.zeros((2, count))
        self._correction[members] = correction
        self.sent[members], self.received[members] = sent.mean(axis=0), received.sum(axis=0)

    def of_patches(self, rates: Rates, present: Floats) -> Floats:
        """What each patch gives, or would if it were there: its own occupancy, and its colonists' work."""
        attract, emit, loss = rates
        occupied, total = present, np.zeros(len(present))
        for step, pressure in enumerate(self._pressure):
            total += occupied * (self._weights[step] + emit * self._reach[step])
            occupied = np.minimum(self._correction * _step(occupied, attract * pressure, loss)[0], 1.0)
        return total + occupied * self._weights[-1]
