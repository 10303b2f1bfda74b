"""The tables that accompany the verdict: the user's own models, runs or groups."""

from collections.abc import Iterator
from dataclasses import replace

from recexp_cli.evaluation.metrics.runs import Point, Runs
from recexp_cli.evaluation.metrics.score_table import Score
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.findings import format_loss, format_method_name, get_metric_name
from recexp_cli.reporting.formatting import format_number, format_times
from recexp_cli.reporting.tables import (
    ReportTable,
    build_probabilistic_columns,
    describe_omitted_rows,
    make_table,
)

_MAX_TABLE_WIDTH, _NUMBER_WIDTH = 80, 7
_SCORE_NOTE = "A score is a run's best smoothed value, or its mean if it has no trend."


def build_verdict_tables(
    evaluation: Evaluation, max_rows: int, with_runs: bool = True
) -> list[ReportTable]:
    """Return the tables of the user's models or runs, each with at most about `max_rows` rows.

    Unless `with_runs`, groups of seeds are listed without their runs.
    """
    tables = [_build_group_table(evaluation, max_rows)] if evaluation.has_seeds else []
    if (runs := evaluation.training_runs) is None:
        return [_build_model_table(evaluation, max_rows), *tables]
    if len(winners := list(evaluation.task_winners.items())) > 1:
        rows = [[task, name, format_number(score, 5)] for task, (name, score) in winners[:max_rows]]
        note, header = describe_omitted_rows(len(winners), max_rows), ["series", "best", "score"]
        by_series = ReportTable("The best of each series", header, rows, [0, 1], note)
        return [_build_group_table(evaluation, max_rows), by_series]
    if with_runs or not tables:
        tables.append(_build_run_table(evaluation, runs, max_rows))
    return tables


def _list_method_rows(evaluation: Evaluation) -> Iterator[Score]:
    """Yield the scores of the recommended method, the plain mean and those of --methods."""
    method, (loss, uniform_loss) = evaluation.verdict.method, evaluation.verdict_losses
    key = f"mean_{evaluation.score_table.ranked_by}"
    scores = {score["name"]: score for score in evaluation.overall.methods}
    reference = "none" if evaluation.has_base_learner else "uniform"
    scores[reference] = scores.get(reference, {"mean_loss": uniform_loss}) | {key: uniform_loss}
    scores[method] = scores[method] | {key: loss}
    for name in dict.fromkeys([method, *evaluation.requested, reference]):
        label = "plain mean" if name == "uniform" else format_method_name(name)
        relative = scores[name][key] / uniform_loss if uniform_loss else None
        yield scores[name] | {"name": f"({label})", "method": name, "relative_loss": relative}


def _build_model_table(evaluation: Evaluation, max_rows: int) -> ReportTable:
    verdict, noun = evaluation.verdict, findings.get_column_noun(evaluation)
    compared = {gain.name for key, gain in verdict.against.items() if key != "mean"}
    experts = [
        score
        for rank, score in enumerate(evaluation.experts)
        if rank < max_rows or score["name"] in compared
    ]
    scores = [*experts, *_list_method_rows(evaluation)]
    noun = "method" if evaluation.has_base_learner else noun
    columns = {noun: [score["name"] for score in scores]}
    if evaluation.score_table.ranked_by == "cost":
        costs = (score.get("mean_cost", score["mean_loss"]) for score in scores)
        columns[findings.get_cost_name(evaluation)] = [
            findings.format_cost(evaluation, cost) for cost in costs
        ]
    else:
        columns[get_metric_name(evaluation)] = [
            format_loss(evaluation, score["mean_loss"]) for score in scores
        ]
    note = describe_omitted_rows(len(evaluation.experts), len(experts))
    if evaluation.asleep:
        columns["rounds"] = [
            f"{score.get('rounds', evaluation.overall.scored_rounds):,}" for score in scores
        ]
        if evaluation.loss:
            columns["relative"] = [format_number(score.get("relative_loss"), 3) for score in scores]
            note += "Relative is the total loss over that of the plain mean, in the same rounds. "
    columns |= build_probabilistic_columns(scores)
    if evaluation.overall.choices.stopped:
        columns["stopped"] = ["yes" * bool(score.get("stopped")) for score in scores]
    title = (
        "With and without restarts"
        if evaluation.has_base_learner
        else f"Each {noun} alone, and (combined)"
    )
    table = make_table(title, columns, {noun, "stopped"}, note)
    return _add_breakdown_columns(evaluation, table, scores)


def _add_breakdown_columns(
    evaluation: Evaluation, table: ReportTable, scores: list[Score]
) -> ReportTable:
    """Return `table` with a column for each value of the smallest breakdown, if those fit."""
    breakdown = min(
        evaluation.breakdowns, key=lambda candidate: len(candidate.labels), default=None
    )
    if breakdown is None or len(breakdown.labels) < 2:
        return table
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    widths += [max(len(label), _NUMBER_WIDTH) for label in breakdown.labels]
    if sum(widths) + 2 * len(widths) > _MAX_TABLE_WIDTH:
        keys = " and ".join(other.key for other in evaluation.breakdowns if "," not in other.key)
        return replace(table, note=f"{table.note} --all gives the errors by {keys}.".strip())
    rows, methods = [], {"uniform": breakdown.uniform, evaluation.verdict.method: breakdown.method}
    for row, score in zip(table.rows, scores, strict=True):
        losses = (
            methods.get(score["method"]) if "method" in score else breakdown.experts[score["name"]]
        )
        cells = [None] * len(breakdown.labels) if losses is None else losses.tolist()
        rows.append([*row, *(format_loss(evaluation, cell) for cell in cells)])
    title = f"{table.title}, overall and by {breakdown.key}"
    return replace(table, title=title, header=[*table.header, *breakdown.labels], rows=rows)


def _build_group_table(evaluation: Evaluation, max_rows: int) -> ReportTable:
    groups = evaluation.groups[:max_rows]
    columns = {
        "group": [group.name for group in groups],
        "runs": [f"{len(group.runs):,}" for group in groups],
        "mean": [format_number(group.mean, 5) for group in groups],
        "std": [format_number(group.std, 3) for group in groups],
        "90% low": [format_number(group.low) for group in groups],
        "90% high": [format_number(group.high) for group in groups],
        "tied": ["yes" * bool(group.tied_with_best) for group in groups],
    }
    if any(group.diverged for group in groups):
        columns["diverged"] = [f"{len(group.diverged):,}" for group in groups]
    note = describe_omitted_rows(len(evaluation.groups), max_rows)
    note += _SCORE_NOTE if evaluation.training_runs else "A run's score is its mean loss."
    return make_table("Groups of runs, best first", columns, {"group", "tied"}, note)


def _build_run_table(evaluation: Evaluation, runs: Runs, max_rows: int) -> ReportTable:
    curves, time_label = runs.curves[:max_rows], evaluation.time_label or "round"

    def format_steps(points: list[Point]) -> list[str]:
        return format_times(
            [point.labels.get(time_label) or f"{point.round:,}" for point in points]
        )

    columns = {
        "run": [run.name for run in curves],
        "score": [format_number(runs.scores[run.name], 5) for run in curves],
        "best": [format_number(run.best.value, 5) for run in curves],
        "at": format_steps([run.best for run in curves]),
        "latest": [format_number(run.last.value, 5) for run in curves],
        "until": format_steps([run.last for run in curves]),
    }
    stopped = evaluation.overall.choices.stopped
    ends = ["diverged" if run.has_diverged else "early" * (run.name in stopped) for run in curves]
    if any(ends):
        columns["ended"] = ends
    note = f"{describe_omitted_rows(len(runs.curves), max_rows)}{_SCORE_NOTE}"
    return make_table("Runs, best first", columns, {"run", "ended"}, note)
