"""The sentences that describe training runs."""

import re
from collections.abc import Callable, Iterator

from recexp_cli.evaluation.metrics.runs import Point, RunCurve, Runs
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting.formatting import (
    abbreviate_names,
    format_list,
    format_number,
    format_round,
)


def format_point_time(evaluation: Evaluation, point: Point) -> str:
    return format_round(evaluation, point.round, point.labels.get(evaluation.time_label or ""))


def format_run_headline(evaluation: Evaluation, runs: Runs) -> str:
    """Return the sentence that names the run or group to keep."""
    if evaluation.verdict.expert is None:
        return "No run is best: every one diverged."
    best = evaluation.groups[0]
    score = f"{runs.metric or 'score'} {format_number(best.mean, 5)}"
    if best.low is None:
        return f"Keep {best.name}, with {score}."
    interval = f"90% interval {format_number(best.low)} to {format_number(best.high)}"
    return f"Keep {best.name}, with {score} over {best.size} runs ({interval})."


def describe_runs(evaluation: Evaluation, runs: Runs) -> list[str]:
    """Return the paragraphs that follow the headline for training `runs`."""
    parts: list[Callable[[Evaluation, Runs], Iterator[str]]] = [
        _describe_rivals,
        _describe_best_value,
    ]
    if evaluation.verdict.expert and evaluation.series is None and not evaluation.has_seeds:
        parts += [_describe_shared_step, lambda *_: describe_leader(evaluation)]
    paragraphs = [" ".join(part(evaluation, runs)) for part in (*parts, _describe_endings)]
    names = sorted(runs.names, key=len, reverse=True)
    if (shorter := dict(zip(names, abbreviate_names(names), strict=True)))[names[0]] != names[0]:
        pattern = "|".join(map(re.escape, names))
        paragraphs = [re.sub(pattern, lambda match: shorter[match[0]], text) for text in paragraphs]
    return list(filter(None, paragraphs))


def _describe_rivals(evaluation: Evaluation, runs: Runs) -> Iterator[str]:
    """Yield the gains of the best group over the next and the baseline, and its series wins."""
    best, *others = evaluation.groups
    others = [group for group in others if group.diverged != group.runs]
    if others:
        gap = runs.sign * (others[0].mean - best.mean)
        percent = (
            f", so the gain is {gap / abs(others[0].mean):.1%}"
            if gap > 0 and others[0].mean
            else ""
        )
        yield f"Next is {others[0].name}, with {format_number(others[0].mean, 5)}{percent}."
        if tied := [group.name for group in others if group.tied_with_best]:
            yield f"Within noise of the best: {format_list(tied)}."
        elif others[0].tied_with_best is None:
            yield "With one run of each, the noise between seeds is unknown."
        else:
            yield "That is more than the noise between seeds."
    if gain := evaluation.verdict.against.get("baseline"):
        interval = f" (90% interval {format_number(gain.low)} to {format_number(gain.high)})"
        yield (
            f"{best.name} beats the baseline {gain.name} by {format_number(gain.gain)}"
            f"{interval * (gain.low is not None)}."
        )
    if len(winners := evaluation.task_winners) > 1:
        wins = sum(name == best.name for name, _ in winners.values())
        yield f"{best.name} is best in {wins:,} of {len(winners):,} series."


def _describe_best_value(evaluation: Evaluation, runs: Runs) -> Iterator[str]:
    def format_point(point: Point) -> str:
        value = format_number(point.value, 5)
        return f"{point.name} reached {value} at {format_point_time(evaluation, point)}"

    if best := runs.find_best_point():
        yield f"Best single value: {format_point(best)}."
    if highest := runs.find_highest_point():
        yield f"If more is better, pass --gains: {format_point(highest)}."


def _describe_shared_step(evaluation: Evaluation, runs: Runs) -> Iterator[str]:
    if (shared := runs.find_shared_step()) is None:
        return
    point, is_exact, values = shared
    names = sorted(values, key=lambda name: runs.sign * values[name])
    ranked = format_list([f"{name} {format_number(values[name], 5)}" for name in names])
    step = format_point_time(evaluation, point)
    if is_exact:
        yield f"At {step}, the last that they share: {ranked}."
    else:
        yield f"By {step}, where the shortest ends, their latest values were: {ranked}."


def describe_leader(evaluation: Evaluation) -> Iterator[str]:
    """Yield the final leader, if it was computed, and any expert whose latest loss is lower."""
    choices = evaluation.overall.choices
    if (leader := choices.leader) is None or len(evaluation.experts) < 2:
        return
    label = leader.since_labels.get(evaluation.time_label or "")
    is_first = leader.since <= choices.regimes[0].start
    since = "the start" if is_first else format_round(evaluation, leader.since, label)
    yield f"{leader.expert} leads, and has since {since}."
    active = (score for score in evaluation.experts if score["rounds"] and not score["stopped"])
    latest = {score["name"]: score["last_loss"] for score in active}
    if evaluation.loss is None and leader.expert in latest:
        best = min(latest, key=latest.__getitem__)
        if latest[best] < latest[leader.expert]:
            yield f"The latest value of {best} is better, but that may be luck."


def _describe_endings(evaluation: Evaluation, runs: Runs) -> Iterator[str]:
    def format_curves(curves: list[RunCurve]) -> str:
        return format_list(
            [f"{run.name} (after {format_point_time(evaluation, run.last)})" for run in curves]
        )

    if diverged := [run for run in runs.curves if run.has_diverged]:
        yield f"Diverged, and so not counted: {format_curves(diverged)}."
    stopped = evaluation.overall.choices.stopped
    if ended := [run for run in runs.curves if run.name in stopped and not run.has_diverged]:
        yield f"Ended early, and still counted: {format_curves(ended)}."
