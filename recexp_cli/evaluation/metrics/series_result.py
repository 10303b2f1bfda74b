"""The results of one series. They are built on demand, because there may be many series."""

from dataclasses import dataclass, field

import numpy as np

from recexp_cli.evaluation.arrays import Booleans, Integers
from recexp_cli.evaluation.backtest.saved_log import SavedLog
from recexp_cli.evaluation.metrics.score_table import Score
from recexp_cli.evaluation.oracles.hindsight import Hindsight

_MIN_BLEND_WEIGHT = 1e-4


@dataclass(frozen=True)
class Regime:
    """Rounds `start` to `end`, counted from 1, and the log's labels at both.

    The field names are JSON keys.
    """

    start: int
    end: int
    expert: str
    mean_loss: float
    start_labels: dict[str, str | None]
    end_labels: dict[str, str | None]


@dataclass(frozen=True)
class Leader:
    """The leading expert at the end, and the round in which its lead began.

    The field names are JSON keys.
    """

    expert: str
    since: int
    since_labels: dict[str, str | None]


@dataclass(frozen=True)
class OracleChoices:
    """The choices of the oracles in one series."""

    best_expert: str | None = None
    blend_weights: dict[str, float] = field(default_factory=dict)
    regimes: list[Regime] = field(default_factory=list)
    leader: Leader | None = None
    stopped: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class SeriesResult:
    """The results of one series, or summed over several. `methods` is sorted best first."""

    rounds: int
    scored_rounds: int
    methods: list[Score]
    oracles: list[Score]
    choices: OracleChoices

    def get_score(self, name: str) -> Score:
        """Return the score of the method or oracle called `name`."""
        return next(score for score in self.methods + self.oracles if score["name"] == name)


class LabelledChoices:
    """The choices of the oracles in every series, with the log's expert names and labels."""

    def __init__(self, log: SavedLog, hindsight: Hindsight, stopped: Booleans) -> None:
        self._names, self._hindsight, self._stopped = log.schema.names, hindsight, stopped
        timeline = self._timeline = hindsight.timeline
        first_indices = hindsight.find_regime_starts()
        series, stops = (
            timeline.series[first_indices],
            np.append(first_indices[1:], len(timeline.rows)),
        )
        # A round with no outcome belongs to the regime before it, if another follows.
        is_final = stops == timeline.offsets[series + 1]
        last_indices = timeline.scored_indices[stops - is_final] - ~is_final
        self._first_regimes = series.searchsorted(np.arange(timeline.series_count + 1)).tolist()
        self._regimes = (
            timeline.round_numbers[first_indices].tolist(),
            (last_indices - timeline.processed_offsets[series] + 1).tolist(),
            [self._names[expert] for expert in hindsight.path[first_indices].tolist()],
            (
                np.add.reduceat(hindsight.path_losses, first_indices)
                / np.add.reduceat(timeline.weights, first_indices)
            ).tolist(),
        )
        self._starts = _Labels(log, timeline.rows[first_indices])
        self._ends = _Labels(log, timeline.processed_rows[last_indices])
        self._leads = _Labels(log, timeline.rows[hindsight.leader[:, 1]])

    def get_choices(self, series: int) -> OracleChoices:
        """Return the choices of the oracles in the series with index `series`."""
        names, hindsight = self._names, self._hindsight
        stopped = [names[column] for column in self._stopped[series].nonzero()[0]]
        if not self._timeline.lengths[series]:
            return OracleChoices(stopped=stopped)
        starts, ends, experts, means = self._regimes
        regimes = [
            Regime(
                starts[index],
                ends[index],
                experts[index],
                means[index],
                self._starts[index],
                self._ends[index],
            )
            for index in range(*self._first_regimes[series : series + 2])
        ]
        weights = () if hindsight.blend is None else hindsight.blend[0][series].tolist()
        blend = {
            name: weight
            for name, weight in zip(names, weights, strict=False)
            if weight > _MIN_BLEND_WEIGHT
        }
        expert, since = hindsight.leader[series].tolist()
        leader = Leader(
            names[expert], int(self._timeline.round_numbers[since]), self._leads[series]
        )
        return OracleChoices(names[hindsight.best_expert[series]], blend, regimes, leader, stopped)


class _Labels:
    def __init__(self, log: SavedLog, rows: Integers) -> None:
        self._columns = {name: log.take_labels(name, rows) for name in log.schema.labels}

    def __getitem__(self, index: int) -> dict[str, str | None]:
        return {name: cells[index] for name, cells in self._columns.items()}
