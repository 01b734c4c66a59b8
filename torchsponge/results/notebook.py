"""A result as HTML, for notebooks."""

from html import escape
from typing import Any

from torchsponge.results.summary import block_rows, cluster_rows, summarize

_TITLES = ["cluster", "nodes", "+ inside", "− inside", "+ outside", "− outside"]


def as_html(result: Any) -> str:
    """Render a `Clustering`. All text is escaped, since it may hold the user's names."""
    summary = summarize(result, with_table=False)
    if result.blocks is None:
        caption, titles, (rows, more) = "Total weight, by sign", _TITLES, cluster_rows(result)
    else:
        caption, (titles, *rows), more = block_rows(result)
    parts = [f"<p>{'<br>'.join(map(escape, summary.findings))}</p>"]
    if len(rows) > 1:
        caption += f". {more:,} more clusters are not shown" * bool(more)
        body = "".join(_row("td", row) for row in rows)
        parts.append(
            f"<table><caption>{caption}</caption><thead>{_row('th', titles)}</thead>"
            f"<tbody>{body}</tbody></table>"
        )
    details = escape("\n".join(summary.details).removeprefix("Details: "))
    parts.append(f"<p>{escape(summary.advice)}</p>")
    parts.append(f"<details><summary>Details</summary><pre>{details}</pre></details>")
    # These classes keep a notebook from taking a name between dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Any) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
