"""The detailed tables of an evaluation: methods, oracles, regimes and series."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import islice

from recexp_cli.evaluation.metrics import score_table
from recexp_cli.evaluation.metrics.breakdown import Breakdown
from recexp_cli.evaluation.metrics.score_table import Score
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting import findings
from recexp_cli.reporting.findings import format_loss, format_method_name, get_metric_name
from recexp_cli.reporting.formatting import (
    abbreviate_names,
    format_list,
    format_number,
    format_times,
)
from recexp_cli.text import format_count

_MAX_INTERVALS = 3


@dataclass(frozen=True)
class ReportTable:
    title: str
    header: list[str]
    rows: list[list[str]]
    # The indices of the columns that hold text, and not numbers.
    text_columns: Collection[int]
    note: str = ""


def build_detail_tables(
    evaluation: Evaluation, max_rows: int, max_models: int
) -> list[ReportTable]:
    """Return the non-empty detailed tables of `evaluation`.

    Those of regimes and series have at most `max_rows` rows, and `max_models` columns of models.
    """
    tables = (
        *(
            _build_breakdown_table(evaluation, breakdown, max_rows, max_models)
            for breakdown in evaluation.breakdowns
        ),
        _build_method_table(evaluation),
        _build_interval_table(evaluation),
        _build_oracle_table(evaluation),
        _build_regime_table(evaluation, max_rows),
        _build_series_table(evaluation, max_rows),
    )
    return [table for table in tables if table.rows]


def make_table(
    title: str, columns: dict[str, list[str]], text_columns: set[str], note: str
) -> ReportTable:
    """Return the table of `columns`, of which those named in `text_columns` hold text."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    indices = [index for index, name in enumerate(columns) if name in text_columns]
    return ReportTable(title, list(columns), rows, indices, note.strip())


def _build_breakdown_table(
    evaluation: Evaluation, breakdown: Breakdown, max_rows: int, max_models: int
) -> ReportTable:
    names = [score["name"] for score in evaluation.experts[:max_models]]
    columns = [breakdown.method, *(breakdown.experts[name] for name in names)]
    rows = [
        [label, *(format_loss(evaluation, float(losses[index])) for losses in columns)]
        for index, label in enumerate(breakdown.labels[:max_rows])
    ]
    header = [
        breakdown.key,
        format_method_name(evaluation.verdict.method),
        *abbreviate_names(names),
    ]
    note = describe_omitted_rows(len(breakdown.labels), max_rows)
    if len(evaluation.experts) > max_models:
        note += f"These are the best {max_models} of {len(evaluation.experts):,}; --json has all."
    return ReportTable(f"{get_metric_name(evaluation)} by {breakdown.key}", header, rows, [0], note)


def _format_count(count: int | None) -> str:
    return "-" if count is None else f"{count:,}"


def _format_percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.1%}"


def build_probabilistic_columns(scores: list[Score]) -> dict[str, list[str]]:
    """Return the columns of quantile or class metrics for `scores`."""
    first, columns = scores[0], {}
    if "wis" in first:
        columns["WIS"] = [format_number(score.get("wis"), 5) for score in scores]
        percents = [
            name.removeprefix("coverage_") for name in first if name.startswith("coverage_")
        ]
        common_percents = [percent for percent in percents if percent in ("50", "90", "95")]
        for percent in (
            percents
            if len(percents) <= _MAX_INTERVALS
            else common_percents or percents[-_MAX_INTERVALS:]
        ):
            columns[f"in {percent}%"] = [
                _format_percent(score.get(f"coverage_{percent}")) for score in scores
            ]
    if "accuracy" in first:
        columns["accuracy"] = [_format_percent(score.get("accuracy")) for score in scores]
    if "brier" in first:
        columns["Brier"] = [format_number(score.get("brier")) for score in scores]
    return columns


def _build_method_table(evaluation: Evaluation) -> ReportTable:
    scores, regret_phrase = evaluation.overall.methods, findings.describe_regret(evaluation)
    columns = {"method": [format_method_name(score["name"]) for score in scores]}
    note = "Tied: the gap to the best is within noise."
    if has_costs := evaluation.score_table.ranked_by == "cost":
        name = findings.get_cost_name(evaluation)
        columns[name] = [findings.format_cost(evaluation, score["mean_cost"]) for score in scores]
        note += f" {name.capitalize()} is that of the experts picked, with the price of switches."
    columns[get_metric_name(evaluation)] = [
        format_loss(evaluation, score["mean_loss"]) for score in scores
    ]
    columns["tied"] = ["yes" if score["tied_with_best"] else "" for score in scores]
    if probabilistic_columns := build_probabilistic_columns(scores):
        columns |= probabilistic_columns
        if "WIS" in probabilistic_columns:
            note += " WIS is the weighted interval score, and each band shows how often it held."
    elif evaluation.has_base_learner:
        columns["regret"] = [format_number(score["regret"]) for score in scores]
        note += f" Regret is {regret_phrase} that of the learner with no restarts."
    else:
        columns["regret"] = [format_number(score["regret"]) for score in scores]
        note += f" Regret is {regret_phrase} the best expert's"
        if not has_costs and evaluation.series is None:
            columns["switching regret"] = [
                format_number(score["switching_regret"]) for score in scores
            ]
            note += ", and switching regret is counted from the best sequence's"
        columns["changes"] = [_format_count(score["changes"]) for score in scores]
        note += ". Changes count how often the expert picked from the weights changed."
    if evaluation.series is not None:
        by_series = evaluation.series.score_table
        wins = dict(zip(by_series.names, by_series.wins.tolist(), strict=False))
        columns["wins"] = [_format_count(wins[score["name"]]) for score in scores]
        note += " Wins count the series on which no method did better."
    columns["seconds"] = [f"{score['seconds']:.2f}" for score in scores]
    return make_table("Methods, best first", columns, {"method", "tied"}, note)


def _build_interval_table(evaluation: Evaluation) -> ReportTable:
    scores = evaluation.overall.methods
    percents = [name.removeprefix("width_") for name in scores[0] if name.startswith("width_")]
    rows = [
        [
            format_method_name(score["name"]),
            f"{percent}%",
            _format_percent(score[f"coverage_{percent}"]),
            *(format_number(score[f"{name}_{percent}"]) for name in ("width", "interval_score")),
        ]
        for percent in percents
        for score in scores
    ]
    header = ["method", "interval", "coverage", "mean width", "interval score"]
    note = "The interval score is the width plus a penalty for each miss. Lower is better."
    return ReportTable("Intervals", header, rows, [0], note)


def _build_oracle_table(evaluation: Evaluation) -> ReportTable:
    choices, rows = evaluation.overall.choices, []
    for score in evaluation.overall.oracles:
        switches = format_count(score["changes"] or 0, "switch")
        description = {
            score_table.BEST_EXPERT: f"best expert: {choices.best_expert or 'one per series'}",
            score_table.BEST_BLEND: "best fixed blend",
            score_table.BEST_SEQUENCE: f"best sequence, {switches}",
            score_table.RESTARTED: "learner restarted at those switches",
        }[score["name"]]
        rows.append(
            [
                description,
                format_loss(evaluation, score["mean_loss"]),
                format_number(score["regret"]),
            ]
        )
    note = "These know the whole log in advance."
    if choices.blend_weights:
        note += f" The blend is {_format_largest(choices.blend_weights, '.0%')}."
    if evaluation.asleep:
        note += (
            " For an empty cell they use the mean of the experts awake in that round. Empty cells: "
            f"{_format_largest(evaluation.asleep, ',')}."
        )
    header = ["oracle", get_metric_name(evaluation), "regret"]
    return ReportTable("In hindsight", header, rows, [0], note)


def _format_largest(values: Mapping[str, float], format_spec: str) -> str:
    ranked = sorted(values.items(), key=lambda pair: -pair[1])
    return format_list([f"{name} {value:{format_spec}}" for name, value in ranked])


def _build_regime_table(evaluation: Evaluation, max_rows: int) -> ReportTable:
    regimes, time_label = evaluation.overall.choices.regimes, evaluation.time_label
    if time_label and all(regime.end_labels[time_label] == str(regime.end) for regime in regimes):
        time_label = None  # it only repeats the round numbers
    times = [] if time_label is None else [f"first {time_label}", f"last {time_label}"]
    rows = []
    for regime in regimes[:max_rows]:
        ends = (regime.start_labels, regime.end_labels)
        rows.append(
            [
                f"{regime.start:,}",
                f"{regime.end:,}",
                *format_times([labels[time_label] or "" for labels in ends if time_label]),
                regime.expert,
                format_loss(evaluation, regime.mean_loss),
            ]
        )
    return ReportTable(
        format_count(len(regimes), "regime"),
        ["start", "end", *times, "best expert", get_metric_name(evaluation)],
        rows,
        range(2, 3 + len(times)),
        describe_omitted_rows(len(regimes), max_rows) + _explain_regime_count(evaluation),
    )


def _explain_regime_count(evaluation: Evaluation) -> str:
    if evaluation.switches is not None:
        return f"The best sequence with at most {format_count(evaluation.switches, 'switch')}."
    note = "Switches that luck could explain are left out."
    for switches, loss in evaluation.curves.loss_by_switches.items():
        if switches >= len(evaluation.overall.choices.regimes):
            reached = f"{get_metric_name(evaluation)} {format_loss(evaluation, loss)}"
            return f"{note} With --switches {switches}, the best sequence has {reached}."
    return note


def _build_series_table(evaluation: Evaluation, max_rows: int) -> ReportTable:
    header = ["series", "rounds", "best method", get_metric_name(evaluation)]
    if not evaluation.has_base_learner:
        header += ["leader", "since"]
    rows = []
    for name, result in islice(evaluation.series or (), max_rows):
        winner, leader = result.methods[0], result.choices.leader
        row = [
            name,
            _format_count(result.rounds),
            format_method_name(winner["name"]) if result.scored_rounds else "-",
        ]
        row += [format_loss(evaluation, winner["mean_loss"]), "-", "-"]
        if leader is not None:
            since = (
                leader.since_labels.get(evaluation.time_label or "") or f"round {leader.since:,}"
            )
            row[-2:] = leader.expert, *format_times([since])
        rows.append(row[: len(header)])
    text_columns = [0, 2, 4, 5]
    note = describe_omitted_rows(len(evaluation.series or ()), max_rows).strip()
    return ReportTable(f"Methods by {evaluation.by}", header, rows, text_columns, note)


def describe_omitted_rows(count: int, max_rows: int) -> str:
    return f"--json lists {count - max_rows:,} more. " if count > max_rows else ""
