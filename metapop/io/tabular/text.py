"""From the bytes of a text file to rows of cells: encoding, line ends, separator and quotes."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from metapop._core.wording import option
from metapop.io import limits
from metapop.io.tabular import headers

WHITESPACE = " "
_SEPARATORS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "comma": ",", "space": " ", "whitespace": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")
# Another code page, read as Windows-1252, shows as rare symbols or as words of accented letters alone.
_NOT_WESTERN = re.compile(
    "[^\0-\x7fÀ-ÿ\xa0°²³µ·´ºª±©®§£€‘’“”–—…šžŠŽœ]|[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,3}(?![A-Za-zÀ-ÿ])"
)
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+(?:\s+[(\[][^()\[\]]{1,30}[)\]](?=\s|$))?)')


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _binary(start: str) -> bool:
    return len(_CONTROL.findall(start)) > 2 + len(start) / 20 or not start.strip("\0")


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Text with ``\\n`` for every kind of line end."""
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        raise ValueError(f"{name} is empty")
    chosen = encoding or _marked_encoding(data)
    if chosen is None and _binary(data[:4096].decode("latin-1")):
        raise ValueError(f"{name} is binary, not a table of text")
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"{option('encoding', encoding)} is not a known encoding of text") from None
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        if chosen or _NOT_WESTERN.search(text) or not data.decode("utf-8", "ignore").isascii():
            before = data[: error.start].decode(chosen or "utf-8", "ignore")
            line = before.count("\n") + before.count("\r") - before.count("\r\n") + 1
            raise ValueError(
                f"{name}, row {line}: byte 0x{data[error.start]:02X} is not {chosen or 'UTF-8'} text. "
                f"Unless the file is damaged, give its encoding, such as {option('encoding', 'cp1250')} "
                "(Central Europe), cp1251 (Cyrillic), cp1252 (Western), mac-roman, gbk, cp932 or cp949"
            ) from None
        notes.append(
            f"{name} is not UTF-8, and was read as Windows-1252; {option('encoding')} overrides that."
        )
    if _binary(text[:4096]):
        raise ValueError(f"{name} is binary, not a table of text")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _lines(text: str) -> Iterator[str]:
    def blocks() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + 2**20) + 1 or len(text)
            yield io.StringIO(text[start:end], newline="\n")
            start = end

    return itertools.chain.from_iterable(blocks())


def _words(line: str) -> list[str]:
    if '"' not in line and "(" not in line and "[" not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _agreement(widths: Iterable[int]) -> int:
    """How many lines have the commonest number of cells, counting a header over R's row names."""
    counts = Counter(width for width in widths if width > 1)
    return max((count + (width - 1 in counts) for width, count in counts.items()), default=0)


def _by_header(lines: list[str]) -> str | None:
    """The separator that makes a line into familiar column names, with rows of that width below it."""
    found, most = None, 1
    for at, line in enumerate(lines[: min(30, len(lines) - 1)]):
        for mark in [mark for mark in "\t;|," if mark in line] or [WHITESPACE]:
            split = _words if mark == WHITESPACE else operator.methodcaller("split", mark)
            names = split(line)
            known = len(set(map(headers.role_of, names[:50])) - {None})
            if known > most and all(0 <= len(split(row)) - len(names) <= 1 for row in lines[at + 1 :]):
                found, most = mark, known
    return found


def _detected_separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        return declared[1]
    sample = _QUOTED.sub(lambda cell: re.sub(r"[\s,;|]", "_", cell[0]), text[: 2**18])
    lines = [line for line in sample.split("\n", 300)[:300] if line.strip() and not re.match("# |```", line)]
    if mark := _by_header(lines):
        return mark
    fit = {mark: _agreement(line.count(mark) + 1 for line in lines) for mark in "\t;|,"}
    seen = {mark: sum(mark in line for line in lines) for mark in fit}
    best = max(fit, key=lambda mark: fit[mark] + seen[mark])
    spaced = _agreement(len(_words(line)) for line in lines)
    if best == ",":  # commas that all stand between digits may be decimal ones
        loose = sum(bool(re.search(r"(?<!\d),|,(?!\d)", line)) for line in lines[len(lines) // 2 :])
        return WHITESPACE if not loose and spaced >= max(fit[best], 1) else best
    if best == "\t" and fit[best] < spaced == len(lines):  # tabs and spaces that only line columns up
        return WHITESPACE
    return WHITESPACE if 2 * seen[best] < spaced else best


def separator_of(text: str, separator: str | None) -> str:
    """The mark that the user names, or else the one that the text seems to have."""
    mark = _detected_separator(text) if separator is None else _SEPARATORS.get(separator, separator)
    if separator is not None and (len(mark) != 1 or mark in '"\r\n'):
        raise ValueError(f"{option('separator')} must be one character, 'tab' or 'space', got {separator!r}")
    return mark


@contextlib.contextmanager
def rows(text: str, name: str, separator: str) -> Iterator[Iterator[list[str]]]:
    """Every row's cells, blank rows included."""
    limits.enforce(text.count("\n") - 1, limits.ROWS, name, "rows")
    if separator == WHITESPACE:
        if len(text) > limits.FIELD and re.search(rf"(?<!\S)\S{{{limits.FIELD + 1}}}", text):
            limits.enforce(limits.FIELD + 1, limits.FIELD, name, "characters in a cell")
        yield map(_words, _lines(text))
        return
    if '" ' in text:  # padding after a closing quote
        cell = rf'((?:^|{re.escape(separator)}) *"[^"]*(?:""[^"]*)*") *(?={re.escape(separator)}|$)'
        text = re.sub(cell, r"\1", text, flags=re.M)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    usual = csv.field_size_limit(limits.FIELD)
    try:
        yield reader
    except csv.Error as error:
        if "limit" in str(error):
            cause = f"a cell has more than the limit of {limits.FIELD:,} characters, or a quote is not closed"
        elif "end of data" in str(error):
            cause = "the file ends inside quotes, so it is truncated or a quote is not closed"
        else:
            cause = "text follows a closing quote; a quote inside a quoted cell must be doubled"
        raise ValueError(f"{name}, row {reader.line_num}: {cause}") from None
    finally:
        csv.field_size_limit(usual)
