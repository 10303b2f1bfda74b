"""An evaluation as text for a terminal."""

lazy from rich import box
lazy from rich.console import Console
lazy from rich.table import Table
lazy from rich.text import Text

from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.tables import build_detail_tables
from recexp_cli.reporting.verdict_tables import build_verdict_tables
from recexp_cli.text import escape_unprintable

_MAX_ROWS, _MAX_BRIEF_ROWS, _MAX_MODEL_COLUMNS = 25, 6, 4


def format_evaluation(evaluation: Evaluation, is_terminal: bool, with_details: bool) -> str:
    """Return the verdict of `evaluation` as text, styled only if `is_terminal`.

    `with_details` adds the tables of all methods, oracles, regimes and series.
    """
    tables = build_verdict_tables(
        evaluation, _MAX_ROWS if with_details else _MAX_BRIEF_ROWS, with_details
    )
    if with_details:
        tables += build_detail_tables(evaluation, _MAX_ROWS, _MAX_MODEL_COLUMNS)

    def make_text(text: str, style: str = "") -> Text:
        return Text(escape_unprintable(text), style)

    console = Console(force_terminal=is_terminal, highlight=False)
    if console.no_color:
        console = Console(color_system=None, highlight=False)
    with console.capture() as captured:
        console.print(make_text(findings.describe_scope(evaluation), "dim"))
        for warning in evaluation.warnings:
            console.print(make_text(f"Warning: {warning}"))
        console.print(make_text(findings.format_headline(evaluation), "bold"))
        for paragraph in findings.describe_verdict(evaluation):
            console.print(make_text(paragraph))
        for table in tables:
            grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for index, name in enumerate(table.header):
                is_text = index in table.text_columns
                grid.add_column(
                    make_text(name), justify="left" if is_text else "right", overflow="fold"
                )
            for row in table.rows:
                grid.add_row(*map(make_text, row))
            console.print()
            console.print(make_text(table.title, "bold"))
            console.print(grid)
            if table.note:
                console.print(make_text(table.note, "dim"))
        if evaluation.command and not evaluation.training_runs:
            console.print()
            console.print(make_text(findings.describe_command(evaluation), "bold"))
            # On one line however long, so that it can be pasted.
            console.print(make_text(evaluation.command), soft_wrap=True)
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines())
