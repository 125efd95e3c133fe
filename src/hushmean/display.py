"""Results as tables in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

MOST_ROWS = 30


def html_table(
    caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = (), footer: str = ""
) -> str:
    """An HTML table of the first rows, in which all text stays text.

    >>> "<td>&lt;b&gt;</td>" in html_table("Nodes", [["<b>", 0.5]])
    True
    """

    def text(value: object) -> str:
        # Jupyter would read what lies between two dollar signs as TeX.
        return escape(str(value)).replace("$", "<span>$</span>")

    def line(cells: Sequence[object], tag: str = "td") -> str:
        return f"<tr>{''.join(f'<{tag}>{text(cell)}</{tag}>' for cell in cells)}</tr>"

    shown = list(islice(rows, MOST_ROWS + 1))
    if len(shown) > MOST_ROWS:
        shown[-1] = ["…"] * len(shown[-1])
    head = f"<thead>{line(header, 'th')}</thead>" if header else ""
    table = f"<table>{head}<tbody>{''.join(map(line, shown))}</tbody></table>"
    below = f"<p>{text(footer)}</p>" if footer else ""
    return f"<div><p><strong>{text(caption)}</strong></p>{table}{below}</div>"
