"""Opening local files and archives, and writing files whole."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import stat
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
_SHORT_NAME = 60  # bytes of a name that leave room for a draft's prefix
ZIP, SQLITE = b"PK\x03\x04", b"SQLite format 3\0"
TIFF = rb"II[*+]\x00|MM\x00[*+]"
WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")
DATABASE_LOGS = ("-wal", "-shm", "-journal")
#: The endings of side files: those that take the place of the main file's suffix, and those that follow it.
_REPLACING = (".shp", ".shx", ".dbf", ".prj", ".cpg", *WORLD_FILES)
_FOLLOWING = (".aux.xml", ".msk", *DATABASE_LOGS)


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
        if path.suffix.lower() == ".gdb" or (path / "hdr.adf").exists():
            raise IsADirectoryError(
                f"{text!r} is an Esri file geodatabase or binary grid, which metapop does not read: export "
                "it from a GIS as a GeoPackage or GeoTIFF"
            )
        raise IsADirectoryError(f"{text!r} is a folder: name a file in it")
    return path


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format. A pipe can be read only once, so it gives nothing."""
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(4096)


def side_files(path: Path) -> dict[str, Path]:
    """The files that belong with this one, by their ending in lower case."""
    found = {}
    for main in (path.resolve(), path):  # those beside a symbolic link come before those beside its target
        for start, endings in ((main.stem, _REPLACING), (main.name, _FOLLOWING)):
            for ending in endings:
                for spelling in (ending.upper(), ending):
                    if os.path.isfile(other := main.with_name(start + spelling)):
                        found[ending] = other
    return found


def companions(path: Path) -> list[Path]:
    """The file and its side files, none of which an output may replace."""
    return [path, *side_files(path).values()]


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
            end = other.removeprefix(stem)
            if other.startswith(stem) and re.fullmatch(r"(\.[\w-]{1,15}){0,3}", end):
                with (
                    _unpacking(path.name),
                    zipfile.ZipFile(path) as archive,
                    archive.open(other) as packed,
                    open(Path(folder, safe + end), "wb") as copy,
                ):
                    shutil.copyfileobj(packed, copy)
        yield Path(folder, safe + suffix)


@contextlib.contextmanager
def isolated(parts: dict[str, Path]) -> Iterator[Path]:
    """Copies of these files alone in a folder, as ``data`` plus each suffix.

    GDAL gives meaning to some characters of a path, and opens whatever lies beside a file, which may
    in turn name a network address. Here it finds neither. A link would not do for a copy: SQLite may write
    to what it reads, and on Windows a link shares the original's locks and its read-only flag.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for suffix, path in parts.items():
            shutil.copyfile(path, Path(folder, "data" + suffix))
        yield Path(folder, "data")


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    """Report the system's errors under the user's name for the file, not under that of a draft."""
    try:
        yield
    except OSError as error:
        if not error.strerror:
            raise
        cause = error.strerror[0].lower() + error.strerror[1:]
        if isinstance(error, PermissionError) and os.path.exists(target) and os.access(target, os.W_OK):
            cause += "; if another program has it open, close it there"
        named = type(error)(f"cannot write {str(target)!r}: {cause}")
        named.errno = error.errno
        raise named from None


def _draft_for(target: Path) -> Path:
    """A new name in the same folder, whose group and access rules the file then inherits."""
    return target.resolve().with_name(f".metapop-{os.urandom(8).hex()}{target.suffix[:16]}")


def check_replaceable(target: Path) -> None:
    """Refuse an existing file that another could not take the place of."""
    if not target.exists():
        return
    with _writing(target):
        actual = target.resolve()
        os.rename(actual, actual)  # changes nothing, but Windows refuses it while a program has the file open
        folder = actual.parent.stat()
        if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, folder.st_uid, actual.stat().st_uid):
            raise PermissionError(f"cannot write {str(target)!r}: it belongs to another user")


def check_output(path: object, inputs: Iterable[object] = (), *, replace: bool = True) -> Path:
    """Refuse a path that cannot be written or is one of the inputs. Call it before long work.

    With ``replace=False``, an existing file is to be changed in place, so others may have it open.
    """
    if not is_path(path):
        raise TypeError(f"the output must be a path, got {checks.brief(path)}")
    target = Path(os.path.expanduser(os.fsdecode(path)))
    with _writing(target):
        if target.exists():
            if not target.is_file():
                raise ValueError(f"cannot write {str(target)!r}: it is a folder or a device, not a file")
            for source in map(os.path.expanduser, filter(is_path, inputs)):
                if os.path.exists(source) and target.samefile(source):
                    raise ValueError(f"will not write over the input {str(target)!r}: choose another name")
            if not os.access(target, os.W_OK):
                raise PermissionError(f"cannot write {str(target)!r}: permission denied, as it is read-only")
        if not target.resolve().parent.is_dir():
            raise FileNotFoundError(
                f"cannot write {str(target)!r}: there is no folder {str(target.parent)!r}"
            )
        # Only a trial tells of access lists, read-only disks and names that the system does not allow.
        trial = _draft_for(target)
        if len(os.fsencode(target.name)) < _SHORT_NAME:
            trial = trial.with_name(trial.name + target.name)
        trial.touch(exist_ok=False)
        trial.unlink()
    if replace:
        check_replaceable(target)
    return target


@contextlib.contextmanager
def whole(path: object, inputs: Iterable[object] = ()) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` only once the block has succeeded.

    It has the same suffix, and does not exist yet. Refuses to replace one of ``inputs``.
    """
    target = check_output(path, inputs)
    draft = _draft_for(target)
    try:
        with _writing(target):
            yield draft
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target.resolve())
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: object, text: str, inputs: Iterable[object] = ()) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole(path, inputs) as draft:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))
