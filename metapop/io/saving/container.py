"""The saved file: a zip of one JSON document, its checksum, and arrays in NumPy's format."""

from __future__ import annotations

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from metapop._core import checks, memory
from metapop.io.saving.json_tree import ARRAY_KINDS

DOCUMENT = "metapop.json"
CHECKSUM = "metapop.sha256"
_CHUNK = 2**22  # bytes between chances to answer Ctrl-C


class NewerFormatError(ValueError):
    """The file is of a later format than this release reads."""


def _entry(name: str, *, compress: bool) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # with no date, so that equal objects give equal files
    entry.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    entry.create_system = 3  # Unix, so that the file is the same from Windows
    entry.external_attr = 0o644 << 16
    return entry


def _write_array(zipped: zipfile.ZipFile, name: str, array: np.ndarray) -> str:
    array = np.asarray(array, dtype=array.dtype.newbyteorder("<"), order="C")
    header, digest = io.BytesIO(), hashlib.sha256()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
    data = array.reshape(-1).view(np.uint8).data
    chunks = [header.getbuffer(), *(data[at : at + _CHUNK] for at in range(0, len(data), _CHUNK))]
    entry = _entry(f"{name}.npy", compress=array.dtype.kind in "bU")  # numbers seldom repay the time
    with zipped.open(entry, "w", force_zip64=array.nbytes > 2**30) as member:
        for chunk in chunks:
            digest.update(chunk)
            member.write(chunk)
    return digest.hexdigest()


def write(file: IO[bytes], document: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays, then the document with their checksums, then the document's own."""
    with zipfile.ZipFile(file, "w") as zipped:
        digests = {name: _write_array(zipped, name, array) for name, array in arrays.items()}
        text = json.dumps({**document, "arrays": digests}, allow_nan=False).encode()
        zipped.writestr(_entry(DOCUMENT, compress=True), text)
        zipped.writestr(_entry(CHECKSUM, compress=False), hashlib.sha256(text).hexdigest())


def _read_array(zipped: zipfile.ZipFile, name: str, expected: str) -> np.ndarray:
    entry = zipped.getinfo(f"{name}.npy")
    with zipped.open(entry) as member:
        start = member.read(10)
        header = start + member.read(int.from_bytes(start[8:], "little"))
        if header[:8] != np.lib.format.magic(1, 0):
            raise ValueError(f"{checks.brief(name)} is not an array")
        shape, fortran, kind = np.lib.format.read_array_header_1_0(io.BytesIO(header[8:]))
        if kind.kind not in ARRAY_KINDS or fortran:
            raise ValueError(f"the array {checks.brief(name)} has a type or order that is never saved")
        if not kind.itemsize or len(header) + math.prod(shape) * kind.itemsize != entry.file_size:
            raise ValueError(f"the array {checks.brief(name)} does not have the size that it claims")
        array, digest = np.empty(shape, kind), hashlib.sha256(header)
        data = array.reshape(-1).view(np.uint8).data
        for at in range(0, len(data), _CHUNK):
            chunk = data[at : at + _CHUNK] = member.read(_CHUNK)
            digest.update(chunk)
    if digest.hexdigest() != expected:
        raise ValueError(f"the array {checks.brief(name)} does not match its checksum")
    return checks.frozen(array.astype(kind.newbyteorder("="), copy=False))


def read(file: IO[bytes], newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The document and arrays of a file of format 1 to ``newest``, with every checksum checked."""
    if not zipfile.is_zipfile(file):
        file.seek(0)
        raise ValueError("it is truncated or damaged" if file.read(2) == b"PK" else "it is not a zip archive")
    with zipfile.ZipFile(file) as zipped:
        sizes = {entry.filename: entry.file_size for entry in zipped.infolist()}
        if DOCUMENT not in sizes:
            raise ValueError(f"it holds no {DOCUMENT}")
        memory.require(
            sum(sizes.values()) + 20 * sizes[DOCUMENT], "loading this file", "use a larger machine"
        )
        with zipped.open(DOCUMENT) as member:
            text = member.read(sizes[DOCUMENT])
        document = json.loads(text)
        version = checks.integer("its format", document["format"], minimum=1)
        if version > newest:
            raise NewerFormatError(
                f"it has format {version}, from metapop {checks.brief(document.get('version'))}, which is "
                f"newer than this release reads (format {newest}): upgrade metapop-ecology"
            )
        with zipped.open(CHECKSUM) as member:
            if member.read(65) != hashlib.sha256(text).hexdigest().encode():
                raise ValueError(f"its {DOCUMENT} does not match its checksum")
        digests = document.pop("arrays")
        if len(zipped.infolist()) != len(digests) + 2:
            raise ValueError("files have been added to it or taken from it")
        return document, {name: _read_array(zipped, name, digest) for name, digest in digests.items()}
