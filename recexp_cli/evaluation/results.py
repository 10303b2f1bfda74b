"""The results of an evaluation. Losses are sums over the rounds, and gains are negated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from recexp_cli.diagnostics import DataWarning
from recexp_cli.evaluation.arrays import Floats, Integers
from recexp_cli.evaluation.metrics.breakdown import Breakdown
from recexp_cli.evaluation.metrics.groups import Group
from recexp_cli.evaluation.metrics.probabilistic import Calibration
from recexp_cli.evaluation.metrics.runs import Runs
from recexp_cli.evaluation.metrics.score_table import Score, ScoreTable
from recexp_cli.evaluation.metrics.series_result import LabelledChoices, OracleChoices, SeriesResult
from recexp_cli.evaluation.verdict import Verdict


@dataclass(frozen=True)
class SeriesResults:
    """An iterable of each series' name and result."""

    names: list[str]
    rounds: Integers
    score_table: ScoreTable
    labelled_choices: LabelledChoices | None

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[tuple[str, SeriesResult]]:
        for index, name in enumerate(self.names):
            choices = (
                self.labelled_choices.get_choices(index)
                if self.labelled_choices
                else OracleChoices()
            )
            counts = int(self.rounds[index]), int(self.score_table.scored_counts[index])
            yield name, SeriesResult(*counts, *self.score_table.get_scores(index), choices)


@dataclass(frozen=True)
class Curves:
    """Plot data in bins of consecutive rounds. Bin i ends at round `edges[i + 1]`.

    Over several series, regret is summed and weights are averaged.
    """

    edges: Integers
    # Against the best sequence if --switches is given, and else against the best expert.
    regret: dict[str, Floats]
    # The featured method's weights on the experts and on the restart periods, in each bin.
    weights: dict[str, Floats]
    period_weights: dict[int, Floats]
    # The mean loss of the best sequence, for some numbers of switches.
    loss_by_switches: dict[int, float]
    # The log's own date or step for each bin's last round, or nothing.
    times: list[str]


@dataclass(frozen=True)
class Excerpt:
    """The last rounds of one series: the outcomes, and the recommended method's forecasts."""

    series: str
    times: list[str]
    targets: Floats
    # [rounds, levels], or one column where there are no levels.
    forecasts: Floats
    levels: tuple[float, ...]
    # The point forecasts that were merged.
    experts: dict[str, Floats]


@dataclass(frozen=True)
class Evaluation:
    verdict: Verdict
    # The mean loss (with --switch-cost, the cost) of the recommended method and of equal weights.
    verdict_losses: tuple[float, float]
    overall: SeriesResult
    # For the whole log as one group, and with --by for each series.
    score_table: ScoreTable
    series: SeriesResults | None
    experts: list[Score]
    curves: Curves
    # Set if the experts are runs, and if these are experiments of which one is to be kept.
    runs: Runs | None
    training_runs: Runs | None
    groups: list[Group]
    # For training runs: the best group and its score in each series, without any key of seeds.
    task_winners: dict[str, tuple[str, float]]
    breakdowns: list[Breakdown]
    excerpt: Excerpt | None
    # Of the recommended method, and of each model that has one.
    calibration: Calibration | None
    expert_calibrations: dict[str, Calibration]
    # The options that make `merge` run the recommended method, where they differ from those given.
    recommended: dict[str, Any]
    # The method whose weights are plotted: that of --merger, or else the recommended one.
    featured: str
    columns: tuple[str, ...]
    # Whether each of the columns is a model, with several quantiles or classes.
    has_components: bool
    has_base_learner: bool
    learner: str
    loss: str | None
    gains: bool
    # The limit that --switches set, or None when the penalty chose.
    switches: int | None
    # The labels that name the series and the time, and the target.
    by: str | None
    time_label: str | None
    target: str | None
    # The methods that --methods names, and the column of --weight.
    requested: tuple[str, ...]
    weight: str | None
    # The command that runs the recommended method, where there was a command line.
    command: str | None = None
    # The inputs and flags that give this reading, inferred ones included.
    arguments: Sequence[str] = ()
    warnings: Sequence[DataWarning] = ()
    # What was taken to be known when, as a sentence.
    timing: str = ""

    @property
    def has_seeds(self) -> bool:
        """Whether any group is more than one run under its own name."""
        return any(group.runs != [group.name] for group in self.groups)

    @property
    def asleep(self) -> dict[str, int]:
        """The number of scored rounds in which each expert was asleep, if any."""
        scored = self.overall.scored_rounds
        return {
            score["name"]: scored - score["rounds"]
            for score in self.experts
            if score["rounds"] < scored
        }
