"""The summary of `merge`, as text and as JSON."""

import json
import math
from typing import Any

from recexp_cli.text import escape_unprintable, format_count

MAX_DISPLAYED_WEIGHTS = 4
MAX_NAME_LENGTH = 24


def encode_summary(summary: dict[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2) + "\n").encode()


def format_summary(summary: dict[str, Any]) -> str:
    series = f" in {len(summary['series']):,} series" if "series" in summary else ""
    lines = [format_count(summary["rounds"], "round") + series]
    if summary["pending"]:
        lines[0] += f" ({summary['pending']:,} pending)"
    if summary["mean_loss"] is not None:
        metric = "gain" if "mean_gain" in summary else "loss"
        lines[0] += f", mean {metric}:"
        best = (
            "of each series" if series else f"({_truncate_name(summary.get('best_expert') or '')})"
        )
        if (awake := summary.get("best_expert_rounds", 0)) and awake < summary["scored_rounds"]:
            best = f"{best[:-1]}, awake in {awake:,})"
        merger = summary["merger"]
        means = {
            "learner alone" if merger == "none" else f"{merger} merger": summary[f"mean_{metric}"],
            f"best expert {best}": summary.get(f"best_expert_mean_{metric}"),
            "uniform mix": summary.get(f"uniform_mean_{metric}"),
            "never restarted": summary.get("lasting_mean_loss"),
        }
        displayed = {name: mean for name, mean in means.items() if mean is not None}
        width = max(map(len, displayed))
        lines += [f"  {name:{width}}  {mean:.6g}" for name, mean in displayed.items()]
        lines.append(_format_metrics(summary, ("regret", "switch")))
        lines.append(_explain_regret(summary, metric))
        lines.append(_format_metrics(summary, ("coverage_", "width_")))
    if summary.get("stopped"):
        lines.append(f"stopped: {', '.join(map(_truncate_name, summary['stopped']))}")
    if summary.get("leader") is not None:
        lines.append(f"leader: {_truncate_name(summary['leader'])}")
    if not series:
        lines.append(f"next weights: {_format_top_weights(summary['next_weights'])}")
    return "\n".join(filter(None, lines))


def _explain_regret(summary: dict[str, Any], metric: str) -> str:
    """Return an explanation if gaps make the regret in `summary` differ from the means."""
    best, regret = summary.get("best_expert_mean_loss"), summary["regret"]
    total = summary["cumulative_loss"]
    if best is None or math.isclose(
        total - regret, best * summary["scored_rounds"], abs_tol=1e-9 * abs(total)
    ):
        return ""
    text = "the means are over different rounds; regret counts only those "
    if "series" in summary or summary["stopped"]:
        return text + "in which an expert was awake, against whichever gained most on the merger"
    merger_mean = (best + regret / summary["best_expert_rounds"]) * (-1 if metric == "gain" else 1)
    return (
        text + f"of {_truncate_name(summary['best_expert'])}, in which the merger had "
        f"{merger_mean + 0.0:.6g}"
    )


def _format_metrics(summary: dict[str, Any], prefixes: tuple[str, ...]) -> str:
    names = [name for name in summary if name.startswith(prefixes) and summary[name] is not None]
    return ", ".join(f"{name.replace('_', ' ')} {summary[name]:.6g}" for name in names)


def _format_top_weights(weights: dict[str, float]) -> str:
    ranked = sorted(weights.items(), key=lambda item: -item[1])
    displayed = [
        (name, weight) for name, weight in ranked[:MAX_DISPLAYED_WEIGHTS] if weight >= 0.0005
    ]
    parts = [f"{_truncate_name(name)} {weight:.3f}" for name, weight in displayed]
    rest = sum(weight for _, weight in ranked[len(displayed) :])
    return ", ".join(parts + [f"the rest {rest:.3f}"] * (rest >= 0.0005))


def _truncate_name(name: str) -> str:
    name = escape_unprintable(name)
    return name if len(name) <= MAX_NAME_LENGTH else name[: MAX_NAME_LENGTH - 3] + "..."
