"""The frame of a report, and its static parts. Arguments are plain text, unless they are named ``html``."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources
from string import Template
from typing import Literal

from metapop._core.wording import table_cell
from metapop._version import VERSION

Tone = Literal["good", "warn", "bad", "open"]
#: These only colour the answer. The first is the IUCN's risk for a vulnerable species.
LOW_RISK, HIGH_RISK = 0.1, 0.5


def asset(name: str) -> str:
    return resources.files("metapop.plot.report").joinpath(name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def paragraph(text: str, *, quiet: bool = False) -> str:
    opening = '<p class="quiet">' if quiet else "<p>"
    return f"{opening}{escape(text)}</p>"


def answer(text: str, tone: Tone) -> str:
    """The verdict, in a coloured box."""
    return f'<p id="answer" class="{tone}">{escape(text)}</p>'


def items(sentences: Iterable[str], *, numbered: bool = False) -> str:
    tag = "ol" if numbered else "ul"
    return f"<{tag}>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</{tag}>"


def definitions(meanings: Mapping[str, str]) -> str:
    entries = (f"<dt>{escape(word)}</dt><dd>{escape(text)}</dd>" for word, text in meanings.items())
    return f"<dl>{''.join(entries)}</dl>"


def table(columns: Mapping[str, Iterable[object]]) -> str:
    """A short table that needs no script. The first column is set to the left."""

    def row(tag: str, cells: Iterable[object]) -> str:
        first, *rest = (escape(cell if isinstance(cell, str) else table_cell(cell, 3)) for cell in cells)
        others = "".join(f"<{tag}>{cell}</{tag}>" for cell in rest)
        return f'<tr><{tag} class="text">{first}</{tag}>{others}</tr>'

    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    head = row("th", columns)
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def figures(*captioned: tuple[str, str]) -> str:
    """Charts side by side, each given as its HTML and its caption."""
    each = (f"<figure>{html}<figcaption>{escape(text)}</figcaption></figure>" for html, text in captioned)
    return f'<div class="figures">{"".join(each)}</div>'


def section(title: str, *html: str) -> str:
    return f"<section><h2>{escape(title)}</h2>\n{''.join(html)}</section>\n"


def page(
    title: str,
    scope: str,
    html: str,
    *,
    command: str | None,
    seed: int,
    data: Mapping[str, object] | None = None,
) -> str:
    """A whole page, which can load nothing. With ``data`` it has the script that draws the map and tables."""
    style, policy, scripts = asset("report.css"), "default-src 'none'; img-src data:", ""
    if data is not None:
        script = asset("report.js")
        policy += f"; script-src {_digest(script)}"
        held = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        scripts = f'<script id="data" type="application/json">{held}</script>\n<script>{script}</script>'
    made = f"<pre>{escape(command)}</pre>" if command else paragraph("From Python.")
    closing = section(
        "How this page was made", made, paragraph(f"metapop {VERSION}, seed {seed}", quiet=True)
    )
    return Template(asset("report.html")).substitute(
        policy=f"{policy}; style-src {_digest(style)}",
        title=escape(title),
        scope=escape(scope),
        style=style,
        body=html + closing,
        scripts=scripts,
    )
