"""Results as tables in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from metapop._core.wording import figure

_ROWS = 12


def _row(cells: Iterable[Any], tag: str = "td") -> str:
    texts = (
        figure(float(cell), digits=6) if isinstance(cell, (float, np.floating)) else str(cell)
        for cell in cells
    )
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def result_html(title: str, scalars: Mapping[str, Any], columns: Mapping[str, Any]) -> str:
    """A table of the single numbers, then the first rows of the result's own table."""
    facts = "".join(
        _row(item) for item in scalars.items() if item[1] is not None and item[0] != "stream_version"
    )
    page = f"<p><strong>{escape(title)}</strong></p><table>{facts}</table>"
    if columns:
        length = len(next(iter(columns.values())))
        rows = zip(*(column[:_ROWS] for column in columns.values()), strict=True)
        page += (
            f"<table><thead>{_row(columns, 'th')}</thead><tbody>{''.join(map(_row, rows))}</tbody></table>"
        )
        if length > _ROWS:
            page += f"<p>{_ROWS} of {length:,} rows; <code>to_dict()</code> has them all.</p>"
    # MathJax would otherwise typeset a patch name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'
