"""Names for the kinds of argument that many public functions take."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, Union

import numpy as np
from numpy.typing import ArrayLike

#: ``rng=``: whatever ``numpy.random.default_rng`` takes. The names are quoted so as not to load that module.
Seed = Union[int, np.integer, Sequence[int], "np.random.Generator", "np.random.SeedSequence", None]
#: How many runs, or the number of each.
Replicates = int | Sequence[int] | np.ndarray
FilePath = str | os.PathLike[str]
PatchId = str | int | np.integer
#: One patch ID or several, or a boolean mask of the patches.
PatchIds = PatchId | Iterable[PatchId]
#: What the rows of a matrix between patches stand for.
Rows = Literal["destination", "source"]
#: A table as columns, each an array or a list, that ``pandas.DataFrame`` accepts.
Columns = dict[str, Any]


class Frame(Protocol):
    """A pandas or GeoPandas frame."""

    @property
    def columns(self) -> Iterable[object]: ...


class SparseMatrix(Protocol):
    """A SciPy sparse array or matrix."""

    def tocoo(self) -> object: ...


#: A file, or columns that are in memory already.
TableSource = FilePath | Frame | Mapping[str, ArrayLike]
