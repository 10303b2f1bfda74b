"""Selects the task for --quantiles or --classes."""

from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.tasks.probabilistic.classes import ProbabilityScoring, VoteScoring
from recexp_cli.engine.tasks.probabilistic.components import ComponentsTask
from recexp_cli.engine.tasks.probabilistic.quantiles import QuantileScoring
from recexp_cli.engine.tasks.probabilistic.robust import QuantileSkill, RobustQuantilesTask
from recexp_cli.engine.tasks.probabilistic.scoring import Scoring
from recexp_cli.engine.tasks.task import Pool, Task
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.mergers.schedules import Schedule


def _create_scoring(config: RunConfig, schema: Schema) -> Scoring:
    model_count, loss = len(schema.names), config.settings.loss
    if config.settings.quantiles:
        return QuantileScoring(model_count, schema.components)
    if schema.votes:
        return VoteScoring(model_count, model_count, schema.components, loss or "zero-one")
    return ProbabilityScoring(model_count, len(schema.components), schema.components, loss or "log")


def create_components_pool(config: RunConfig, schema: Schema) -> Pool | None:
    return QuantileSkill(_create_scoring(config, schema)) if config.settings.pool else None


def create_components_task(
    config: RunConfig, schedule: Schedule, schema: Schema, pool: Pool | None
) -> Task:
    learner, scoring = config.learner, _create_scoring(config, schema)
    assert isinstance(learner, ExpertLearner)
    assert pool is None or isinstance(pool, QuantileSkill)
    task: Task
    if config.settings.merger == "auto":
        task = RobustQuantilesTask(config, schedule, learner, scoring, pool)
    else:
        task = ComponentsTask(config, schedule, learner, scoring)
    task.labels = schema.classes
    return task
