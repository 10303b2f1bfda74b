"""Machine-readable forms of an evaluation: a JSON object, or a table of scores."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from recexp_cli.data.columns import Categorical, Column, Field
from recexp_cli.evaluation.metrics.runs import Point
from recexp_cli.evaluation.metrics.series_result import SeriesResult
from recexp_cli.evaluation.results import Evaluation, SeriesResults

_LEADING_METRICS = ("mean_loss", "cumulative_loss")
# Scripts depend on the table's columns, so a new column appears only with a flag.
_JSON_ONLY_METRICS = ("tied_with_best", "awake_regret")


def build_json(evaluation: Evaluation) -> dict[str, Any]:
    """Return `evaluation` as a JSON-serializable dict."""
    result = _serialize_overall(evaluation)
    if evaluation.series is not None:
        result["segments"] = list(_serialize_segments(evaluation.series))
        result["series"] = dict(_serialize_series(evaluation, evaluation.series))
    return result


def iterate_json_chunks(evaluation: Evaluation) -> Iterator[str]:
    """Yield the JSON text of `build_json(evaluation)`, one series per line, without holding all
    series in memory.
    """
    result, series = _serialize_overall(evaluation), evaluation.series
    if series is None:
        yield json.dumps(result, indent=2) + "\n"
        return
    del result["segments"]
    yield json.dumps(result, indent=2).removesuffix("\n}") + ',\n  "segments": ['
    for index, segment in enumerate(_serialize_segments(series)):
        yield f"{',' if index else ''}\n    {json.dumps(segment)}"
    yield '\n  ],\n  "series": {'
    for index, (name, entry) in enumerate(_serialize_series(evaluation, series)):
        yield f"{',' if index else ''}\n    {json.dumps(name)}: {json.dumps(entry)}"
    yield "\n  }\n}\n"


def _serialize_overall(evaluation: Evaluation) -> dict[str, Any]:
    options, runs, verdict = evaluation.recommended, evaluation.runs, asdict(evaluation.verdict)
    for gain in verdict["against"].values():
        if gain["series_count"] is None:
            del gain["series_wins"], gain["series_count"], gain["median_series_gain"]
    return {
        "verdict": verdict,
        "loss": evaluation.loss,
        "learner": evaluation.learner,
        **_serialize_series_result(evaluation.overall),
        **({"best_run": _serialize_point(runs.find_best_point())} if runs else {}),
        "groups": list(map(asdict, evaluation.groups)),
        "breakdown": {
            breakdown.key: {
                label: breakdown.get_expert_losses(index)
                for index, label in enumerate(breakdown.labels)
            }
            for breakdown in evaluation.breakdowns
            if breakdown.key != evaluation.by
        },
        "asleep": evaluation.asleep,
        "experts": evaluation.experts,
        "recommended": {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in options.items()
        },
        "command": evaluation.command,
        "arguments": list(evaluation.arguments),
        "warnings": [warning.to_dict() for warning in evaluation.warnings],
    }


def _serialize_point(point: Point | None) -> dict[str, Any] | None:
    if point is None:
        return None
    return {"expert": point.name, "value": point.value, "labels": point.labels}


def _serialize_series(
    evaluation: Evaluation, series: SeriesResults
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name and the JSON object of each of `series`."""
    for index, (name, series_result) in enumerate(series):
        losses = evaluation.breakdowns[0].get_expert_losses(index) if evaluation.breakdowns else {}
        entry = _serialize_series_result(series_result)
        entry["experts"] = [{"name": name, "mean_loss": loss} for name, loss in losses.items()]
        entry["expert"] = next(iter(losses), None)
        if evaluation.runs:
            entry["best_run"] = _serialize_point(evaluation.runs.find_best_point(index))
        if evaluation.training_runs:
            task = evaluation.training_runs.tasks[index]
            entry["expert"], entry["score"] = evaluation.task_winners.get(task, (None, None))
        yield name, entry


def _serialize_segments(series: SeriesResults) -> Iterator[dict[str, Any]]:
    for index, name in enumerate(series.names):
        for regime in (
            series.labelled_choices.get_choices(index).regimes if series.labelled_choices else ()
        ):
            yield {"series": name, **vars(regime)}


def _serialize_series_result(series_result: SeriesResult) -> dict[str, Any]:
    picks = series_result.choices
    return {
        "rounds": series_result.rounds,
        "scored_rounds": series_result.scored_rounds,
        "methods": series_result.methods,
        "oracles": series_result.oracles,
        "best_expert": picks.best_expert,
        "blend_weights": picks.blend_weights,
        "segments": [vars(regime) for regime in picks.regimes],
        "leader": picks.leader and vars(picks.leader),
        "stopped": picks.stopped,
    }


def build_score_table(evaluation: Evaluation) -> tuple[list[Field], list[Column]]:
    """Return the fields and columns of a table with one row per method or oracle, and with --by per
    series.
    """
    series = evaluation.series
    scores = series.score_table if series else evaluation.score_table
    oracles = np.tile(np.arange(scores.method_count, len(scores.names)), (len(scores.order), 1))
    ranked = np.hstack([scores.order, oracles])
    groups, ranks = np.nonzero((ranked < scores.method_count) | (scores.scored_counts[:, None] > 0))
    name_indices = ranked[groups, ranks]
    rounds = series.rounds if series else np.array([evaluation.overall.rounds])
    columns: dict[Field, Column] = {}
    if series:
        columns[Field("series", "text")] = Categorical(groups.astype(np.int64), series.names)
    columns[Field("name", "text")] = Categorical(name_indices.astype(np.int64), scores.names)
    columns[Field("hindsight", "boolean")] = name_indices >= scores.method_count
    columns[Field("rounds", "integer")] = rounds[groups].astype(np.int64)
    # Time is measured only over all series together.
    excluded = (*_JSON_ONLY_METRICS, "seconds") if series else _JSON_ONLY_METRICS
    for name in dict.fromkeys([*_LEADING_METRICS, *scores.metric_names]):
        values = scores.table[groups, name_indices, scores.metric_names.index(name)]
        if name == "changes":
            columns[Field(name, "integer")] = [
                int(value) if value == value else None for value in values.tolist()
            ]
        elif name not in excluded:
            columns[Field(name, "number")] = values
    return list(columns), list(columns.values())
