"""Opening local files and archives, and writing files whole."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, TypeGuard

from metapop._core import checks, memory
from metapop._core.aliases import FilePath
from metapop._core.parallel import pool
from metapop.io import limits

_BLOCK = 2**24  # bytes read between two checks for Ctrl-C
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def is_path(source: object) -> TypeGuard[FilePath]:
    return isinstance(source, (str, os.PathLike))


def local(source: object, name: str = "the file") -> Path:
    """The path of an existing file on this machine."""
    if not is_path(source):
        raise TypeError(f"{name} must be a path, got {checks.brief(source)}")
    text = os.fsdecode(source)
    if re.match(r"[A-Za-z][\w+.-]+:/|/vsi\w+[/?]", text) and not os.path.exists(text):
        raise ValueError(
            f"{checks.brief(text)} is an address, and only local files are read: download it first"
        )
    path = Path(os.path.expanduser(text))
    if not os.path.exists(path):
        raise FileNotFoundError(f"there is no file {text[:300]!r}")
    if path.is_dir():
        raise IsADirectoryError(f"{text!r} is a folder: name a file in it")
    return path


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format. A pipe can be read only once, so it gives nothing."""
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(4096)


def beside(path: Path, suffixes: Iterable[str]) -> dict[str, Path]:
    """The files of the same name that exist with these suffixes, in either case."""
    found = {}
    for suffix in suffixes:
        for spelling in (suffix.upper(), suffix):
            if (other := path.with_name(path.stem + spelling)).is_file():
                found[suffix] = other
    return found


def shapefile_parts(path: Path) -> dict[str, Path]:
    return beside(path, _SHAPEFILE)


def _blocks(file: IO[bytes], name: str, what: str) -> Iterator[bytes]:
    size = 0
    while block := file.read(_BLOCK):
        size += len(block)
        limits.enforce(size, limits.BYTES, name, what)
        memory.require(3 * size, f"reading {name}", "split the file")
        if block.count(0) == _BLOCK:
            raise ValueError(f"{name} is binary, not a table of text")
        yield block
        pool.tick()


@contextlib.contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeDecodeError) as error:
        raise ValueError(f"{name} is a damaged, truncated or locked archive ({error})") from None


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    limits.enforce(path.stat().st_size, limits.BYTES, path.name, "bytes")
    if first_bytes(path).startswith(b"\x1f\x8b"):
        import gzip

        with _unpacking(path.name), gzip.open(path) as packed:
            return b"".join(_blocks(packed, path.name, "bytes when unpacked"))  # type: ignore[arg-type]
    with open(path, "rb") as file:
        return b"".join(_blocks(file, path.name, "bytes"))


def members(path: Path) -> list[str]:
    """The files in a zip archive, without those that macOS adds. Refuses one that unpacks too large."""
    with _unpacking(path.name), zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    limits.enforce(sum(entry.file_size for entry in entries), limits.BYTES, path.name, "bytes when unpacked")
    return [
        entry.filename
        for entry in entries
        if not entry.is_dir() and not re.search(r"(^|/)(__MACOSX/|\.[^./])", entry.filename)
    ]


@contextlib.contextmanager
def unpacked(path: Path, member: str) -> Iterator[Path]:
    """A temporary copy of one member and of those that share its stem. No folder in its name is used."""
    stem, suffix = os.path.splitext(member)
    safe = re.sub(r"[^\w -]", "_", stem.rpartition("/")[2])[:50] or "file"
    with tempfile.TemporaryDirectory() as folder:
        for other in members(path):
            start, end = os.path.splitext(other)
            if start == stem and re.fullmatch(r"(\.\w{1,10})?", end):
                with (
                    _unpacking(path.name),
                    zipfile.ZipFile(path) as archive,
                    archive.open(other) as packed,
                    open(Path(folder, safe + end), "wb") as copy,
                ):
                    shutil.copyfileobj(packed, copy)
        yield Path(folder, safe + suffix)


@contextlib.contextmanager
def isolated(parts: dict[str, Path], *, copies: bool = False) -> Iterator[Path]:
    """These files alone in a folder, as ``data`` plus each suffix.

    GDAL gives meaning to some characters of a path, and opens whatever lies beside a file, which may
    in turn name a network address. Here it finds neither.
    """
    with tempfile.TemporaryDirectory() as folder:
        for suffix, path in parts.items():
            target = Path(folder, "data" + suffix)
            if not copies:
                with contextlib.suppress(OSError):
                    os.link(path.resolve(), target)
            if not target.exists():
                shutil.copyfile(path, target)
        yield Path(folder, "data")


def check_output(path: object, inputs: Iterable[object] = ()) -> Path:
    """Refuse a path that cannot be written or is one of the inputs. Call it before long work."""
    if not is_path(path):
        raise TypeError(f"the output must be a path, got {checks.brief(path)}")
    target = Path(os.path.expanduser(os.fsdecode(path)))
    if target.exists():
        if not target.is_file():
            raise ValueError(f"cannot write {str(target)!r}: it is a folder or a device, not a file")
        for source in inputs:
            if is_path(source) and os.path.exists(source) and target.samefile(source):
                raise ValueError(f"will not write over the input {str(target)!r}: choose another name")
    folder = target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {str(target)!r}: there is no folder {str(target.parent)!r}")
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"cannot write {str(target)!r}: permission denied")
    return target


@contextlib.contextmanager
def whole(path: object, inputs: Iterable[object] = ()) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` only once the block has succeeded.

    It has the same suffix, and does not exist yet. Refuses to replace one of ``inputs``.
    """
    named = check_output(path, inputs)
    target = named.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".metapop-") as folder:
        draft = Path(folder, "draft" + named.suffix)
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def write_text(path: object, text: str, inputs: Iterable[object] = ()) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole(path, inputs) as draft:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))
