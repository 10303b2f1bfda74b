"""The sentences that describe an evaluation, for both the terminal and the HTML page."""

import math
from collections.abc import Iterator

from recexp_cli.evaluation.backtest.method_set import BASELINES
from recexp_cli.evaluation.metrics.gains import Gain
from recexp_cli.evaluation.results import Evaluation
from recexp_cli.reporting.formatting import format_list, format_number, format_round
from recexp_cli.reporting.runs import describe_leader, describe_runs, format_run_headline
from recexp_cli.text import format_count

_METRIC_NAMES = {
    "squared": "RMSE",
    "absolute": "MAE",
    "percentage": "MAPE %",
    "zero-one": "error rate",
    "pinball": "pinball loss",
    "brier": "Brier score",
    "log": "log loss",
}


def get_metric_name(evaluation: Evaluation) -> str:
    """Return the conventional name of the metric that `convert_loss` returns."""
    if evaluation.gains:
        return "mean gain"
    return _METRIC_NAMES.get(evaluation.loss or "", "mean loss")


def convert_loss(evaluation: Evaluation, mean_loss: float) -> float:
    """Convert `mean_loss` to the displayed metric, such as RMSE."""
    if evaluation.loss == "squared":
        return math.sqrt(mean_loss)
    if evaluation.loss == "percentage":
        return 100 * mean_loss
    return -mean_loss if evaluation.gains else mean_loss


def format_loss(evaluation: Evaluation, mean_loss: float | None) -> str:
    if mean_loss is None or math.isnan(mean_loss):
        return "-"
    return format_number(convert_loss(evaluation, mean_loss), 5)


def format_method_name(name: str) -> str:
    """Return the display form of the method `name`. `none` would read as no method."""
    return "no restarts" if name == "none" else name


def describe_regret(evaluation: Evaluation) -> str:
    """Return the phrase that defines regret, up to the name of the comparator."""
    return "total gain below" if evaluation.gains else "total loss above"


def get_column_noun(evaluation: Evaluation) -> str:
    """Return the noun for an input column: feature, run, model, forecast or expert."""
    if evaluation.has_base_learner:
        return "feature"
    if evaluation.training_runs:
        return "run"
    return "model" if evaluation.has_components else "forecast" if evaluation.loss else "expert"


def describe_scope(evaluation: Evaluation) -> str:
    overall = evaluation.overall
    parts = [format_count(overall.rounds, "round")]
    if overall.scored_rounds < overall.rounds:
        parts[0] += f" ({overall.scored_rounds:,} scored)"
    if evaluation.series is not None:
        parts[0] += f" in {len(evaluation.series):,} series"
    runs = evaluation.training_runs
    parts.append(
        format_count(len(runs.scores if runs else evaluation.columns), get_column_noun(evaluation))
    )
    if evaluation.loss:
        parts.append(f"{evaluation.loss} loss")
    if evaluation.weight:
        parts.append(f"weighted by {evaluation.weight}")
    direction = f"{'higher' if evaluation.gains else 'lower'} is better"
    return ", ".join([*parts, direction if runs else f"learner {evaluation.learner}"])


def format_headline(evaluation: Evaluation) -> str:
    """Return the advice of the verdict as one sentence."""
    if runs := evaluation.training_runs:
        return format_run_headline(evaluation, runs)
    verdict = evaluation.verdict
    expert, method = verdict.expert, _describe_method(verdict.method)
    if verdict.advice == "combine":
        rival = "with no restarts" if evaluation.has_base_learner else "alone"
        return f"Combine: {method} beats {expert} {rival}."
    if verdict.advice == "single":
        if evaluation.has_base_learner:
            return f"Keep {expert} with no restarts: restarting it does not help."
        return f"Keep {expert} alone: it beats combining by {method}."
    if (gain := verdict.against["expert"]).sign:
        reason = "the total and most series disagree"
    else:
        reason = "the log is too short to tell" if gain.low is None else "the gap is within noise"
    return f"Keep {expert} or combine by {method}: {reason}."


def describe_verdict(evaluation: Evaluation) -> list[str]:
    """Return the paragraphs that follow the headline."""
    if runs := evaluation.training_runs:
        return describe_runs(evaluation, runs)
    lines = [f"{get_gain_title(evaluation)}, with its 90% interval:"]
    for key, gain in evaluation.verdict.against.items():
        interval = ""
        if gain.low is not None and gain.high is not None:
            interval = f" ({format_gain(gain, gain.low)} to {format_gain(gain, gain.high)})"
        comparator = _describe_comparator(evaluation, key)
        lines.append(f"  {format_gain(gain, gain.gain)}{interval} over {comparator}")
        if gain.series_count is not None:
            median = format_gain(gain, gain.median_series_gain)
            lines.append(
                f"    better in {gain.series_wins:,} of {gain.series_count:,} series, "
                f"with a median gain of {median}"
            )
    remarks = [
        *describe_leader(evaluation),
        *_describe_stopped(evaluation),
        *_describe_compounding(evaluation),
    ]
    return [*lines, *filter(None, [" ".join([*remarks, evaluation.timing]).strip()])]


def get_gain_title(evaluation: Evaluation) -> str:
    """Return the phrase that says whose gain is reported, and in what."""
    quantity = f"{evaluation.loss} loss" if evaluation.loss else get_metric_name(evaluation)
    if evaluation.score_table.ranked_by == "cost":
        quantity = get_cost_name(evaluation)
    return f"Gain of {format_method_name(evaluation.verdict.method)} in {quantity}"


def _describe_comparator(evaluation: Evaluation, key: str) -> str:
    """Return the name and role of the comparator `key` of the verdict."""
    name = evaluation.verdict.against[key].name
    if evaluation.has_base_learner:
        return f"{name} with no restarts"
    if key == "expert":
        name += ", the best in hindsight"
    elif key == "baseline":
        name += ", the baseline"
    else:
        return "the plain mean"
    missing = evaluation.asleep.get(evaluation.verdict.against[key].name)
    return (
        f"{name}, in its {evaluation.overall.scored_rounds - missing:,} rounds" if missing else name
    )


def format_gain(gain: Gain, value: float | None) -> str:
    """Format `value` with its sign: in percent if `gain` is relative, and else as a difference."""
    if value is None:
        return "-∞"
    return f"{value + 0.0:+,.1%}" if gain.relative else "+" * (value > 0) + format_number(value, 3)


def describe_command(evaluation: Evaluation) -> str:
    """Return the line that introduces the merge command."""
    verdict = evaluation.verdict
    suffix = " anyway" * (verdict.advice == "single" and not evaluation.has_base_learner)
    return f"To run {_describe_method(verdict.method)}{suffix}:"


def _describe_method(name: str) -> str:
    if name in BASELINES:
        return f"the baseline {name}"
    return "the learner with no restarts" if name == "none" else name


def get_cost_name(evaluation: Evaluation) -> str:
    return "net gain" if evaluation.gains else "mean cost"


def format_cost(evaluation: Evaluation, cost: float | None) -> str:
    """Format the mean `cost` as it is, or negated if the columns are gains."""
    return format_number(cost and (-cost if evaluation.gains else cost), 5)


def _describe_compounding(evaluation: Evaluation) -> Iterator[str]:
    """Yield a sentence if compounding the gains as returns changes the order of the experts."""
    scores = [
        score for score in evaluation.experts if "compound_return" in score and score["rounds"]
    ]
    scores.sort(key=lambda score: score["mean_loss"])
    for rank, score in enumerate(scores):
        best = max(scores[rank:], key=lambda other: other["compound_return"])
        if best is not score:
            yield (
                f"If these gains are returns, compounding changes the order: {score['name']} has "
                f"the higher mean but compounds to {score['compound_return']:+,.1%}, and "
                f"{best['name']} to {best['compound_return']:+,.1%}."
            )
            return


def _describe_stopped(evaluation: Evaluation) -> Iterator[str]:
    names = [
        f"{score['name']} (after "
        f"{format_round(evaluation, score['last_round'], score['last_time'])})"
        if score.get("last_round")
        else score["name"]
        for score in evaluation.experts
        if score["stopped"]
    ]
    if names:
        where = " in some series" if evaluation.series else ", and so not recommended"
        yield f"Stopped{where}: {format_list(names)}."
