"""A value's tables as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from gabrs_qutip.display.budget import TextTable
from gabrs_qutip.display.tables import content
from gabrs_qutip.shown import Shown

# The classes keep a dollar sign in a user's text from being typeset.
_BOX = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
_LONGEST_OPEN = 20  # Rows. Among several tables, a longer one starts folded.


def as_html(value: Shown) -> str | None:
    """None if there is nothing to tabulate, and then a notebook shows the repr."""
    tables, sentences = content(value)
    if not tables:
        return None
    parts = [_table(table, len(tables) > 2 and len(table[2]) > _LONGEST_OPEN) for table in tables]
    parts += [f'<p style="white-space:pre-wrap">{escape(text)}</p>' for text in sentences]
    return f"{_BOX}{''.join(parts)}</div>"


def _table(table: TextTable, is_folded: bool) -> str:
    title, headings, rows = table
    head = f"<thead>{_row(headings, 'th')}</thead>" if headings else ""
    body = "".join(_row(row, "td") for row in rows)
    return (
        f"<details{'' if is_folded else ' open'}><summary><b>{escape(title)}</b></summary>"
        f'<table style="margin-left:0">{head}<tbody>{body}</tbody></table></details>'
    )


def _row(cells: Sequence[str], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"
