"""`evaluate`: compare all methods on an in-memory table."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from recexp_cli.api.diagnostics import create_diagnostics
from recexp_cli.api.options import TableOptions, validate_option_names
from recexp_cli.text import ignore_arguments
lazy from recexp_cli.evaluation.backtest.method_set import MethodSet, get_read_options
lazy from recexp_cli.evaluation.backtest.row_weights import add_weight_column
lazy from recexp_cli.evaluation.backtest.saved_log import SavedLog
lazy from recexp_cli.evaluation.compare import compare_methods
lazy from recexp_cli.evaluation.exports import build_json
lazy from recexp_cli.readers import plan_table
lazy from recexp_cli.reporting.files import validate_report_files, write_report_files


class EvaluateOptions(TableOptions, total=False):
    methods: str | Sequence[str]
    with_paper: bool
    baseline: str
    score_from: Any
    weight: str
    group: str
    plot: str | os.PathLike[str]
    report: str | os.PathLike[str]


def evaluate(table: Any, **options: Unpack[EvaluateOptions]) -> dict[str, Any]:
    """Compare the methods on a table, and return what `recexp evaluate --json` would write.

    `table` is as for `merge`. Given `recommended`, `merge` runs the verdict's method.
    `plot` and `report` name an image and an HTML page to write.
    """
    known_options = {
        name: annotation
        for name, annotation in EvaluateOptions.__annotations__.items()
        if name != "weights"
    }
    validate_option_names(options, known_options)
    validate_report_files(options)
    planned = plan_table(table, add_weight_column(options), get_read_options).reject_conflict()
    method_set, report = MethodSet(planned.options), create_diagnostics(options)
    log = SavedLog.read_all(planned.open_log(method_set.read_options, report))
    evaluation = compare_methods(log, method_set, ignore_arguments, report)
    arguments = planned.format_arguments()
    evaluation = replace(evaluation, warnings=report.warnings, arguments=arguments)
    write_report_files(evaluation, options, "a table in memory", _format_call(options))
    return build_json(evaluation)


def _format_call(options: EvaluateOptions) -> str:
    """Return the call of `evaluate` with `options`, in which a table of actuals is elided."""
    keywords = (
        f"{name}={'...' if name == 'actuals' and not isinstance(value, str) else repr(value)}"
        for name, value in options.items()
    )
    return f"recexp_cli.evaluate({', '.join(['table', *keywords])})"
