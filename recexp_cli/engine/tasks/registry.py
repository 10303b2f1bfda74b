"""Selects the task for a run configuration. Register a new kind of forecast here."""

from recexp_cli.data.rounds import Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.tasks.base_learner import SelfScoredTask
from recexp_cli.engine.tasks.experts import ExpertsTask, GivenCopiesTask
from recexp_cli.engine.tasks.labels import ClassificationTask
from recexp_cli.engine.tasks.numbers import RegressionTask
from recexp_cli.engine.tasks.task import Pool, Task
from recexp_cli.learners.learner import ExpertLearner
from recexp_cli.learners.prior import compute_initial_weights
from recexp_cli.mergers.schedules import Schedule
lazy from recexp_cli.engine.tasks.auto import AutoPool, create_auto_task
lazy from recexp_cli.engine.tasks.probabilistic.interval_task import IntervalTask
lazy from recexp_cli.engine.tasks.probabilistic.pooled_intervals import IntervalPool
lazy from recexp_cli.engine.tasks.probabilistic.registry import (
    create_components_pool,
    create_components_task,
)
lazy from recexp_cli.learners.rule_plugin import PluginRules


def create_pool(config: RunConfig, schema: Schema) -> Pool | None:
    """Return the state that the tasks of all series share under `config`, or None."""
    if config.has_components:
        return create_components_pool(config, schema)
    if config.has_stacker and config.settings.pool and schema.by is not None:
        return (IntervalPool if config.settings.interval else AutoPool)(config, len(schema.names))
    return None


def create_task(config: RunConfig, schedule: Schedule, schema: Schema, pool: Pool | None) -> Task:
    """Return the task of one series for `config` and `schema`."""
    if config.has_components:
        task: Task = create_components_task(config, schedule, schema, pool)
    else:
        task = _create_point_task(config, schedule, schema, pool)
    if config.plugin and isinstance(task, ExpertsTask) and isinstance(task.copies, PluginRules):
        task.copies.names = schema.names
    if config.settings.prior:
        task.set_prior(compute_initial_weights(config.settings.prior, schema.names))
    if config.settings.interval:
        return IntervalTask(config, task, pool)
    return task


def _create_point_task(
    config: RunConfig, schedule: Schedule, schema: Schema, pool: Pool | None
) -> Task:
    learner, width = config.learner, len(schema.names)
    if config.settings.copies:
        return GivenCopiesTask(config, schedule, width, True)
    if isinstance(learner, ExpertLearner) and config.has_stacker:
        return create_auto_task(config, schedule, width, learner, pool)
    if isinstance(learner, ExpertLearner):
        return ExpertsTask(config, schedule, width, learner)
    if config.loss is None:
        return SelfScoredTask(config, schedule, width, learner)
    return (ClassificationTask if config.predicts_labels else RegressionTask)(
        config, schedule, width, learner
    )
