"""Seeds and streams.

A call has one *seed*, a whole number that its result records. Replicate k has the *key*
``hash(seed, k)``, and the kernels derive each draw by hashing that key with the patch, the step and
the purpose of the draw. No generator state is carried, so a replicate does not depend on the other
replicates, on how the work is split, or on the CPU path.
"""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metapop._core import checks, memory
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Ints
from metapop._kernels import draws

#: Goes up whenever a release changes the draws that a seed gives.
STREAM_VERSION = 1

Keys = NDArray[np.uint64]


def resolve(rng: Seed) -> int:
    """The seed for ``rng``, which is whatever ``numpy.random.default_rng`` takes."""
    if rng is None:
        return int.from_bytes(os.urandom(8)) >> 11  # exact in JSON and spreadsheets
    if isinstance(rng, (int, np.integer)) and not isinstance(rng, bool) and 0 <= int(rng) < 2**64:
        return int(rng)
    try:
        if isinstance(rng, bool):
            raise TypeError
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a whole number of at least 0, or a NumPy generator, got {checks.brief(rng)}"
        ) from None


def keys(seed: int | Keys, indices: ArrayLike) -> Keys:
    """The keys of these replicates. ``seed`` may be one seed, or one for each index."""
    indices = np.ascontiguousarray(indices, dtype=np.int64)
    found = np.empty(len(indices), dtype=np.uint64)
    draws.keys(np.array(seed, dtype=np.uint64, ndmin=1), indices, found)
    return found


def children(seed: int, indices: ArrayLike) -> Keys:
    """Seeds for parts of a study, such as the cells of a sweep. Each serves as ``rng=``."""
    return keys(seed, ~np.asarray(indices, dtype=np.int64)) >> np.uint64(11)


def child(seed: int, index: int) -> int:
    return int(children(seed, [index])[0])


def replicate_indices(replicates: Replicates, name: str = "replicates") -> Ints:
    """A count n means replicates 0…n−1; a list names them."""
    if not isinstance(replicates, (list, tuple, range, np.ndarray)):
        count = checks.integer(name, replicates, minimum=1)
        memory.require(48 * count, f"{name}={count:,}", f"ask for fewer {name}")
        return np.arange(count, dtype=np.int64)
    if isinstance(replicates, range):
        memory.require(48 * len(replicates), f"{name}={replicates}", f"ask for fewer {name}")
    listed = checks.array(name, replicates, ndim=1, minimum=0, maximum=2**53)
    if listed.size == 0 or (listed != np.floor(listed)).any() or len(np.unique(listed)) < len(listed):
        raise ValueError(
            f"{name} must be a count or a list of distinct whole numbers, got {checks.brief(replicates)}"
        )
    return listed.astype(np.int64)
