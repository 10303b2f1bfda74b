"""Whether to combine the experts or to keep one, and by which method."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

import numpy as np

from recexp_cli.errors import UsageError
from recexp_cli.evaluation.arrays import Floats
from recexp_cli.evaluation.backtest.method_set import BASELINES
from recexp_cli.evaluation.metrics.gains import TAIL, Gain, GainEstimator
from recexp_cli.evaluation.metrics.groups import compare_groups
from recexp_cli.evaluation.metrics.ties import MIN_RELATIVE_GAP
from recexp_cli.evaluation.reference_run import ReferenceRun
from recexp_cli.text import format_truncated_list

type Advice = Literal["combine", "single", "either"]


@dataclass(frozen=True)
class Verdict:
    """The field names are JSON keys."""

    method: str
    # The expert, run or group to keep. None if every run diverged.
    expert: str | None
    advice: Advice
    # The gain of `method` over `expert`, `mean` and `baseline`, where each applies.
    against: dict[str, Gain]


def validate_baseline(reference: ReferenceRun) -> None:
    """Raise UsageError unless --baseline names an expert that has a score, or a group of runs."""
    if (baseline := reference.method_set.options.get("baseline")) is None:
        return
    names = [score["name"] for score in reference.experts if score["rounds"]]
    names += [group.name for group in reference.groups if reference.training_runs]
    if not names:
        raise UsageError("--baseline names an expert, and a live learner has none; leave it out")
    if baseline not in names:
        choices = get_close_matches(baseline, set(names)) or list(dict.fromkeys(names))
        raise UsageError(
            f"--baseline {baseline} is not an expert with a scored round; "
            f"choose from {format_truncated_list(choices, 10)}"
        )


def decide_verdict(reference: ReferenceRun, losses: dict[str, Floats]) -> Verdict:
    """Return the verdict, from the weighted per-round `losses` of each method."""
    scorer, timeline, config = reference.scorer, reference.timeline, reference.method_set.config
    experts = dict(zip(reference.log.schema.names, reference.weighted_losses.T, strict=False))
    allows_ratio = not config.settings.gains and not any(
        (values < 0).any() for values in (reference.weighted_losses, *losses.values())
    )
    estimator = GainEstimator(
        timeline.series, scorer.times, scorer.overlap, timeline.weights, allows_ratio
    )
    method = _select_method(estimator, losses)
    if config.has_base_learner:
        expert = config.learner_name
        comparators = {"expert": (expert, reference.totals.losses)}
    else:
        expert = _select_expert(reference)
        comparators = {
            "expert": (expert, experts[expert]),
            "mean": ("mean", reference.totals.losses),
        }
    if (baseline := reference.method_set.options.get("baseline")) in experts:
        comparators["baseline"] = baseline, experts[baseline]
    against = {
        key: estimator.estimate_gain(name, losses[method], comparator)
        for key, (name, comparator) in comparators.items()
    }
    if runs := reference.training_runs:
        groups = reference.groups
        for group in groups:
            if baseline == group.name or baseline in group.runs:
                against["baseline"] = compare_groups(groups, group, runs.sign)
        has_survivor = groups[0].diverged != groups[0].runs
        return Verdict(method, groups[0].name if has_survivor else None, "single", against)
    sign = 0 if against["expert"].is_contradicted else against["expert"].sign
    if sign < 0 or (config.has_base_learner and method == "none"):
        return Verdict(method, expert, "single", against)
    return Verdict(method, expert, "combine" if sign else "either", against)


def _select_method(estimator: GainEstimator, losses: dict[str, Floats]) -> str:
    """Return the better form of `auto`, unless another merger in `losses` beats it beyond noise."""
    ranked = sorted(losses, key=lambda name: losses[name].sum())
    mergers = [name for name in ranked if name not in BASELINES] or ranked
    default = next((name for name in mergers if name.startswith("auto")), mergers[0])
    scale = abs(losses[default].mean())
    for name in mergers[: mergers.index(default)]:
        tail = TAIL / (len(mergers) - 1)
        gain = estimator.estimate_gain(default, losses[name], losses[default], tail)
        is_material = (losses[default] - losses[name]).mean() > MIN_RELATIVE_GAP * scale
        if gain.sign > 0 and is_material and not gain.is_contradicted:
            return name
    return default


def _select_expert(reference: ReferenceRun) -> str:
    """Return the best expert, measured against equal weights in the rounds that it has.

    Experts that stopped in most series are excluded, as are those with less than half the rounds of
    another. Ties go to the first name in sorted order, not to the first column.
    """
    names, uniform = reference.log.schema.names, reference.totals.losses
    is_present = ~np.isnan(reference.weighted_losses)
    counts = is_present.sum(axis=0)
    active_counts = counts * (reference.stopped.mean(axis=0) <= 0.5)
    counts = active_counts if active_counts.any() else counts
    scales = (
        np.abs(uniform) if reference.method_set.config.has_target else reference.timeline.weights
    )
    keys = []
    for column in np.flatnonzero(2 * counts >= counts.max()).tolist():
        rows = is_present[:, column]
        excess = reference.weighted_losses[rows, column].sum() - uniform[rows].sum()
        keys.append((excess / (scales[rows].sum() or 1), names[column]))
    return min(keys)[1]
