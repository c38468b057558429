"""Results in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd


def notebook_html(
    headline: str, tables: Mapping[str, pd.DataFrame], notes: Iterable[str], warnings: Iterable[str]
) -> str:
    """A fragment that takes the notebook's own style. Users' text is escaped, and never typeset as mathematics."""
    parts = [f"<p><strong>{escape(headline)}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
    for title, table in tables.items():
        parts += [f"<p>{escape(title)}</p>", table.to_html(float_format="{:.3f}".format, na_rep="", border=0)]
    parts += [f"<p>Note: {escape(note)}</p>" for note in notes]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
