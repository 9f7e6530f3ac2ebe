"""The parts of a page. Every piece of a user's text passes through `text`."""

import html
from collections.abc import Iterable, Sequence

from qecid.identify.text import printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: .5rem; } h2 { font-size: 1.15rem; margin: 2rem 0 .3rem; }
.good { color: #007a54; } .bad { color: #c24400; } p { color: #4a5566; margin: .3rem 0 .7rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0; overflow-wrap: anywhere; }
th { white-space: nowrap; } thead th { border-bottom: 1px solid #9aa4b2; }
summary { cursor: pointer; color: #0072b2; margin: .4rem 0; } svg { max-width: 100%; height: auto; }
"""
_OPEN_ROWS = 12
_LONGEST_CELL = 240
_MOST_ROWS = 20_000


def text(value: object) -> str:
    return html.escape(printable(str(value)))


def page(title: str, is_good: bool, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>qecid: {text(title)}</title><style>{_STYLE}</style></head><body>\n"
        f'<h1 class="{"good" if is_good else "bad"}">{text(title)}</h1>\n' + "\n".join(parts) + "\n</body></html>\n"
    )


def facts(lines: Iterable[tuple[str, str]]) -> str:
    return (
        "<table>"
        + "".join(f"<tr><th>{text(label)}</th><td>{text(line)}</td></tr>" for label, line in lines)
        + "</table>"
    )


def section(title: str, caption: str, *parts: str) -> str:
    """Nothing at all if the parts are empty."""
    return f"<h2>{text(title)}</h2><p>{text(caption)}</p>\n" + "\n".join(parts) if any(parts) else ""


def _folded(cell: str) -> str:
    if len(cell) <= _LONGEST_CELL:
        return text(cell)
    return f"<details><summary>{text(cell[:100])} …</summary>{text(cell)}</details>"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """The first rows, with the others folded away."""

    def render(shown: Sequence[Sequence[object]]) -> str:
        head = "".join(f"<th>{text(heading)}</th>" for heading in headings)
        body = "\n".join("<tr>" + "".join(f"<td>{_folded(str(cell))}</td>" for cell in row) + "</tr>" for row in shown)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    if len(rows) <= 2 * _OPEN_ROWS:
        return render(rows) if rows else ""
    rest = rows[_OPEN_ROWS:_MOST_ROWS]
    label = f"{len(rest):,} more" + (f" of {len(rows):,}; --json has them all" if len(rows) > _MOST_ROWS else "")
    return f"{render(rows[:_OPEN_ROWS])}<details><summary>{label}</summary>{render(rest)}</details>"
