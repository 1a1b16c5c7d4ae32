"""The checkpoint of a grid: a file to which finished batches are only ever appended.

After its first line, it is a row of records. Each has a marker, a length and checksums, so that one which
was cut short or damaged is passed over, and its cells are computed again. The first record names the study.
"""

from __future__ import annotations

import contextlib
import errno
import io
import json
import math
import os
import stat
import struct
import sys
import time
import weakref
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from metapop._core import checks, seeds
from metapop._core.aliases import FilePath
from metapop._core.parallel.grid_table import Batch, Column, Part
from metapop._core.parallel.study_digest import digest
from metapop._version import FORMAT, VERSION

_FIRST_LINE = b"metapop checkpoint\n"
_FORMAT = 1
_MARKER = b"\xfbrec"
_FRAME = struct.Struct("<4sQII")  # marker, length, checksum of the length, checksum of the contents
_SYNC_SECONDS = 5.0  # the most that a power cut can lose

_open_files: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def _close_in_child() -> None:
    """A forked worker would otherwise hold the lock after its parent was killed."""
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


def _try_lock(file: io.FileIO) -> bool:
    """Take a lock that the system drops when this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK):
            return False
        error.add_note("a checkpoint needs a file system with locks: put it on another")
        raise
    return True


def _framed(contents: bytes) -> bytes:
    size = len(contents)
    return _FRAME.pack(_MARKER, size, zlib.crc32(size.to_bytes(8)), zlib.crc32(contents)) + contents


def _length_at(data: bytes, at: int) -> int | None:
    """The length that the record here claims, if its frame is whole and sound."""
    if len(data) - at < _FRAME.size:
        return None
    marker, size, check, _ = _FRAME.unpack_from(data, at)
    return size if marker == _MARKER and check == zlib.crc32(size.to_bytes(8)) else None


def _records(data: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Where each sound record ends, and its contents."""
    while (at := data.find(_MARKER, at)) >= 0:
        size, start = _length_at(data, at), at + _FRAME.size
        contents = data[start : start + (size or 0)]
        if len(contents) == size and zlib.crc32(contents) == _FRAME.unpack_from(data, at)[3]:
            at = start + len(contents)
            yield at, contents
        else:
            at += 1


def _encoded(batch: Batch) -> bytes:
    """A line of JSON that describes the arrays, then their bytes."""
    arrays: list[bytes] = []

    def put(data: np.ndarray) -> list[Any]:
        arrays.append(data.tobytes())
        return [data.dtype.str, data.shape]

    parts = [
        [put(part.cells), {name: c and [put(c.data), c.labels] for name, c in part.columns.items()}]
        for part in batch.parts
    ]
    return b"".join([json.dumps([batch.start, batch.stop, parts]).encode(), b"\n", *arrays])


def _decoded(contents: bytes) -> Batch:
    offset = contents.index(b"\n") + 1
    start, stop, described = json.loads(contents[:offset])

    def get(kind: str, shape: list[int]) -> np.ndarray:
        nonlocal offset
        data = np.frombuffer(contents, np.dtype(kind), math.prod(shape), offset)
        offset += data.nbytes
        return data.reshape(shape)

    parts = [
        Part(get(*cells), {name: c and Column(get(*c[0]), c[1]) for name, c in columns.items()})
        for cells, columns in described
    ]
    return Batch(start, stop, parts)


class Checkpoint:
    """The open, locked checkpoint of one study. A file that is refused is left as it was.

    ``study`` names the parts that define it. With ``any_seed``, the seed in the file replaces ``seed``.
    ``finished`` holds what earlier runs finished.
    """

    def __init__(
        self, path: FilePath, study: Mapping[str, Any], count: int, seed: int, *, any_seed: bool
    ) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"checkpoint must be a path, got {checks.brief(path)}")
        self.path, self.seed = os.path.expanduser(path), seed
        self.finished: list[Batch] = []
        header = {"format": _FORMAT, "version": VERSION, "stream_version": seeds.STREAM_VERSION, "seed": seed}
        header["fields_format"], self._study = FORMAT, study
        header["study"] = {name: digest(part) for name, part in study.items()}
        self._file = io.FileIO(self.path, "a+")
        self._synced = time.monotonic()
        _open_files.add(self._file)
        try:
            if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
                raise self._refusal("is not an ordinary file")
            self._file.seek(0)
            if not _try_lock(self._file):
                raise ValueError(f"the checkpoint {self.path!r} is in use by another run")
            self._resume(header, count, any_seed)
        except BaseException:
            self._file.close()
            raise

    def _refusal(self, why: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path!r} {why}: give another path, or delete it to start again"
        )

    def _resume(self, header: dict[str, Any], count: int, any_seed: bool) -> None:
        data = self._file.read(len(_FIRST_LINE))
        if not _FIRST_LINE.startswith(data):
            raise ValueError(f"{self.path!r} exists, and is not a metapop checkpoint: give another path")
        data += self._file.readall()
        first = len(_FIRST_LINE) + _FRAME.size
        size = _length_at(data, len(_FIRST_LINE)) or 0
        if len(data) < first + size:  # new, or stopped before it had named its study
            self._file.truncate(0)
            self._write(_FIRST_LINE + _framed(json.dumps(header).encode()))
            return
        records = _records(data, len(_FIRST_LINE))
        end, contents = next(records, (0, b""))
        if end != first + size:
            raise self._refusal("is damaged at its start")
        self._check(json.loads(contents), header, any_seed)
        covered = np.zeros(count, dtype=bool)
        for end, contents in records:  # noqa: B007  (the last end is wanted)
            batch = _decoded(contents)
            if not covered[batch.start : batch.stop].any():
                covered[batch.start : batch.stop] = True
                self.finished.append(batch)
        if end < len(data):
            self._file.truncate(end)

    def _check(self, found: dict[str, Any], header: dict[str, Any], any_seed: bool) -> None:
        if found["format"] != _FORMAT:
            raise self._refusal(f"has format {found['format']}, but this release writes format {_FORMAT}")
        if found["stream_version"] != header["stream_version"]:
            raise self._refusal(
                f"drew its random numbers from stream version {found['stream_version']}, "
                f"but this release has stream version {header['stream_version']}"
            )
        differing = [
            name
            for name, part in self._study.items()
            if found["study"].get(name) != digest(part, found.get("fields_format", 1))
        ]
        if not any_seed and found["seed"] != self.seed:
            differing.append(f"seed ({found['seed']}, not {self.seed})")
        if differing:
            raise self._refusal(
                f"belongs to a different study, which differs in its {' and '.join(differing)}"
            )
        self.seed = found["seed"]

    def _write(self, data: bytes) -> None:
        try:
            left = memoryview(data)
            while left:
                left = left[self._file.write(left) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            advice = "the cells recorded so far are kept, and the same call carries on from them"
            raise OSError(
                error.errno, f"cannot write the checkpoint ({error.strerror}); {advice}", self.path
            ) from None

    def append(self, batch: Batch) -> None:
        self._write(_framed(_encoded(batch)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError), self._file:  # the results in memory outrank a late write error
            os.fsync(self._file.fileno())
