"""A report as one HTML file that loads nothing and runs no script."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from markupsafe import Markup

from unbunch.plumbing import writing

_STYLE = Markup("""
body{font:16px/1.5 system-ui,sans-serif;color:#1c2430;background:#fff;margin:0}
main{max-width:1120px;margin:0 auto;padding:24px 20px 64px}
h1{font-size:1.9rem;margin:.4em 0} h2{margin-top:1.8em;border-bottom:1px solid #d5dae1} h3{margin-top:1.6em}
p,li{max-width:52rem}
.note{background:#fff6dd;border-left:4px solid #b7791f;padding:10px 14px}
.scroll{overflow-x:auto;margin:12px 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;font-size:.93rem}
caption{text-align:left;color:#4a5565;padding-bottom:4px}
th,td{padding:5px 12px;text-align:right;vertical-align:top;border-bottom:1px solid #e3e7ec}
th:first-child{text-align:left} thead th{vertical-align:bottom;border-bottom:2px solid #9aa4b2}
td{white-space:nowrap} small{display:block;color:#4a5565;font-weight:400}
.row{display:flex;flex-wrap:wrap;gap:16px 24px} .row>*{flex:1 1 420px;min-width:0}
figure{margin:12px 0;max-width:720px} figcaption{font-weight:600}
svg{width:100%;height:auto;font-size:12px} svg text{fill:#39424f}
.legend{display:flex;flex-wrap:wrap;gap:2px 16px;font-size:.85rem}
.legend i{display:inline-block;width:14px;height:8px;margin-right:5px}
details{margin:10px 0} summary{cursor:pointer;font-weight:600}
""")

_PAGE = Markup("""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{style}</style></head>
<body><main><h1>{title}</h1>
{body}
</main></body></html>
""")


def page(title: str, blocks: Iterable[str]) -> str:
    return str(_PAGE.format(title=title, style=_STYLE, body=Markup("\n").join(blocks)))


def heading(text: str, level: int = 2) -> Markup:
    return Markup("<h{0:d}>{1}</h{0:d}>").format(level, text)


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def note(text: str) -> Markup:
    """What a reader must not miss."""
    return Markup('<p class="note">{}</p>').format(text)


def bullets(items: Iterable[str]) -> Markup:
    return Markup("<ul>{}</ul>").format(Markup().join(Markup("<li>{}</li>").format(item) for item in items))


def with_detail(text: str, detail: str) -> Markup:
    """A table cell with a second, smaller line, such as an interval."""
    return Markup("{}<small>{}</small>").format(text, detail)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> Markup:
    """A row's first cell is its heading. None shows as a dash."""
    head = Markup().join(Markup('<th scope="col">{}</th>').format(column) for column in columns)
    body = Markup("\n").join(
        Markup('<tr><th scope="row">{}</th>{}</tr>').format(
            name,
            Markup().join(Markup("<td>{}</td>").format("\N{EN DASH}" if c is None else c) for c in cells),
        )
        for name, *cells in rows
    )
    return Markup(
        '<div class="scroll" tabindex="0"><table>{}<thead><tr>{}</tr></thead><tbody>{}</tbody></table></div>'
    ).format(Markup("<caption>{}</caption>").format(caption) if caption else "", head, body)


def side_by_side(blocks: Iterable[str]) -> Markup:
    """Two to a row, or one on a narrow screen."""
    return Markup('<div class="row">{}</div>').format(Markup().join(blocks))


def folded(summary: str, blocks: Iterable[str]) -> Markup:
    return Markup("<details><summary>{}</summary>{}</details>").format(summary, Markup().join(blocks))


def write_report(folder: Path, html: str, figures: Mapping[str, object]) -> None:
    """Write report.html and report.json. The figures may hold None, but no NaN."""
    with writing(folder):
        (folder / "report.json").write_text(json.dumps(figures, indent=1, allow_nan=False) + "\n", "utf-8")
        # An input file's name need not be UTF-8.
        (folder / "report.html").write_text(html, "utf-8", "backslashreplace")
