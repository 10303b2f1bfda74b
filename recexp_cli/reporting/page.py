"""An evaluation as one self-contained HTML file, with no scripts or external resources."""

import base64
import html
from importlib import resources

from recexp_cli import __version__
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.plots.drawing import Panel
from recexp_cli.reporting.plots.rendering import list_panels, render_figure
from recexp_cli.reporting.tables import ReportTable, build_detail_tables
from recexp_cli.reporting.verdict_tables import build_verdict_tables
from recexp_cli.text import escape_unprintable

_MAX_ROWS, _MAX_MODEL_COLUMNS = 2000, 30

_GLOSSARY = {
    "auto": "The best that recexp knows for this kind of table, with nothing to choose.",
    "auto-pooled": "The same, with series that learn from each other: --pool.",
    "auto-unpooled": "The same, with each series learning only from itself.",
    "recursive": "Copies of the learner that restart every 1, 2, 4, … rounds, merged pair by pair.",
    "two-level": "Restarted copies, merged by mixtures that hand weight to each fresh copy.",
    "parallel": "Restarted copies, merged by one mixture.",
    "blend": "A mixture of recursive and fixed-share.",
    "reset": "The learner, restarted with a fixed period.",
    "none": "The learner alone, never restarted: --merger none.",
    "fixed-share": "Exponential weights that keep a little weight on every expert.",
    "uniform": "Equal weights.",
    "median": "The middle forecast.",
    "leader": "The expert that has done best so far.",
    "last-winner": "The expert that won the last round.",
    "last-target": "The last target, repeated.",
}


def render_page(evaluation: Evaluation, source_name: str, command: str) -> str:
    """Return the HTML report of `evaluation`.

    `source_name` names the log, and `command` reproduces the page.
    """
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    panels = [_render_panel(evaluation, panel) for panel in list_panels(evaluation)]
    verdict = [
        *(_render_tag("p", f"Warning: {warning}") for warning in evaluation.warnings),
        _render_tag("p", findings.format_headline(evaluation), "headline"),
        *(_render_tag("p", paragraph) for paragraph in findings.describe_verdict(evaluation)),
    ]
    if evaluation.command and not evaluation.training_runs:
        verdict += [
            _render_tag("p", findings.describe_command(evaluation)),
            _render_tag("pre", evaluation.command),
        ]
    details, leading_count = [], len(panels) if evaluation.training_runs else 1
    if not evaluation.training_runs:
        tables = build_detail_tables(evaluation, _MAX_ROWS, _MAX_MODEL_COLUMNS)
        details = [*map(_render_table, tables), _render_glossary(evaluation)]
    title = f"Evaluation of {source_name}"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _render_tag("title", title),
            f"<style>\n{style}</style>\n</head>\n<body>",
            _render_tag("h1", title),
            _render_tag("p", findings.describe_scope(evaluation), "note"),
            f'<div class="verdict">{"".join(verdict)}</div>',
            *panels[:leading_count],
            *map(_render_table, build_verdict_tables(evaluation, _MAX_ROWS)),
            *panels[leading_count:],
            *details,
            f"<footer>Made by recexp {__version__}: {_render_tag('code', command)}</footer>",
            "</body>\n</html>\n",
        ]
    )


def _escape_text(text: str) -> str:
    return html.escape(escape_unprintable(text))


def _render_tag(name: str, text: str, css_class: str = "") -> str:
    start_tag = f'{name} class="{css_class}"' if css_class else name
    return f"<{start_tag}>{_escape_text(text)}</{name}>"


def _render_table(table: ReportTable) -> str:
    css_classes = [
        "" if index in table.text_columns else "number" for index in range(len(table.header))
    ]

    def render_row(tag: str, cells: list[str]) -> str:
        tagged = (
            _render_tag(tag, cell, css_class)
            for cell, css_class in zip(cells, css_classes, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>\n"

    body = "".join(render_row("td", row) for row in table.rows)
    return (
        f'<section>{_render_tag("h2", table.title)}\n<div class="scrolls"><table>\n'
        f"<thead>{render_row('th', table.header)}</thead>\n<tbody>{body}</tbody></table></div>\n"
        f"{_render_tag('p', table.note, 'note')}</section>"
    )


def _render_panel(evaluation: Evaluation, panel: Panel) -> str:
    encoded_svg = base64.b64encode(
        render_figure(evaluation, [panel], "svg", with_titles=False)
    ).decode()
    return (
        f"<section>{_render_tag('h2', panel.title)}\n{_render_tag('p', panel.caption, 'note')}\n"
        f'<img alt="{_escape_text(panel.title)}" src="data:image/svg+xml;base64,'
        f'{encoded_svg}"></section>'
    )


def _render_glossary(evaluation: Evaluation) -> str:
    entries = []
    for name in evaluation.curves.regret:
        description = _GLOSSARY.get(name, "The same merger, with the paper's worst-case rates.")
        entries.append(
            _render_tag("dt", findings.format_method_name(name)) + _render_tag("dd", description)
        )
    note = _render_tag("p", "Each decides a round before it sees that round's outcome.", "note")
    return f"<section><h2>The methods</h2>{note}\n<dl>{''.join(entries)}</dl></section>"
