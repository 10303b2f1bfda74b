"""The built-in learners, and the lookup of a learner or loss from the user's specification."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from recexp_cli.aggregation.baselines import FollowTheLeader, Median, Uniform
from recexp_cli.aggregation.fixed_share import create_fixed_share
from recexp_cli.aggregation.hedge import AdaHedge, AnytimeHedge
from recexp_cli.aggregation.losses import LOSS_KINDS, Loss, create_loss
from recexp_cli.aggregation.ml_poly import MLPoly
from recexp_cli.aggregation.second_order import BOA, MLProd
from recexp_cli.aggregation.stack import MixerList
from recexp_cli.errors import UsageError
from recexp_cli.learners.learner import BaseLearner, ExpertLearner
from recexp_cli.learners.least_squares import Logistic, Ridge
from recexp_cli.learners.linear import GradientDescent
from recexp_cli.learners.model import KrichevskyTrofimov, LastTarget, Mean
lazy from recexp_cli.learners.plugins import load_loss, load_plugin

_LEARNERS: tuple[ExpertLearner | BaseLearner, ...] = (
    ExpertLearner(
        "ml-poly",
        "polynomial weights, a rate for each expert (the default)",
        lambda experts, copies, width: MLPoly(experts, copies),
    ),
    ExpertLearner(
        "ml-prod",
        "multiplicative weights, a rate for each expert",
        lambda experts, copies, width: MLProd(experts, copies),
    ),
    ExpertLearner(
        "boa",
        "Bernstein online aggregation, a rate for each expert",
        lambda experts, copies, width: BOA(experts, copies),
    ),
    ExpertLearner(
        "adahedge",
        "exponential weights that set their own rate",
        lambda experts, copies, width: AdaHedge(experts, copies),
    ),
    ExpertLearner(
        "hedge",
        "exponential weights for losses within --loss-range",
        AnytimeHedge,
        linearised=False,
        needs_range=True,
    ),
    ExpertLearner(
        "fixed-share",
        "a self-tuning grid of Fixed Share settings",
        # A single copy needs no list, so it runs without the GIL or per-series objects.
        lambda experts, copies, width: (
            MixerList(experts, copies, lambda: create_fixed_share(experts))
            if copies > 1
            else create_fixed_share(experts)
        ),
    ),
    ExpertLearner(
        "uniform",
        "baseline: equal weights",
        lambda experts, copies, width: Uniform(experts, copies),
    ),
    ExpertLearner(
        "median",
        "baseline: the median of the forecasts",
        lambda experts, copies, width: Median(experts, copies),
        needs_forecasts=True,
    ),
    ExpertLearner(
        "leader",
        "baseline: the best expert so far",
        lambda experts, copies, width: FollowTheLeader(experts, copies),
        linearised=False,
    ),
    ExpertLearner(
        "last-winner",
        "baseline: the best expert of the last round",
        lambda experts, copies, width: FollowTheLeader(experts, copies, memory=0.0),
        linearised=False,
    ),
    BaseLearner(
        "mean", "the running mean", lambda features, loss: Mean(), "regressor", features="none"
    ),
    BaseLearner(
        "ogd",
        "a linear model by gradient descent on --loss",
        lambda features, loss: GradientDescent(features, loss),
        "regressor",
    ),
    BaseLearner(
        "ridge",
        "recursive least squares (--param penalty=0.1)",
        lambda features, loss: Ridge(features),
        "regressor",
    ),
    BaseLearner(
        "logistic",
        "logistic regression, any classes (--param penalty=0.1)",
        lambda features, loss: Logistic(features),
        "classifier",
        default_loss="zero-one",
    ),
    BaseLearner(
        "kt",
        "Krichevsky-Trofimov chances for a stream of symbols",
        lambda features, loss: KrichevskyTrofimov(),
        "classifier",
        default_loss="log",
        features="none",
    ),
    BaseLearner(
        "last-target",
        "baseline: repeat the last target",
        lambda features, loss: LastTarget(),
        "predictor",
        features="none",
    ),
)
BUILT_IN = {learner.name: learner for learner in _LEARNERS}
_PENALISED = {"ridge": Ridge, "logistic": Logistic}


def is_built_in_loss(spec: Any) -> bool:
    return isinstance(spec, str) and (":" not in spec or spec.partition(":")[0] in LOSS_KINDS)


def find_loss(spec: Any) -> Loss:
    """Return the loss for `spec`: a name, `package.module:name`, `file.py:name`, or a function."""
    if is_built_in_loss(spec):
        return create_loss(spec)
    return load_loss(spec)


def find_learner(spec: object, params: Mapping[str, Any]) -> ExpertLearner | BaseLearner:
    """Return the learner for `spec`, with `params`.

    `spec` is a name, `package.module:Name`, `file.py:Name`, or a class, factory or instance.
    """
    learner = BUILT_IN.get(spec) if isinstance(spec, str) else None
    if learner is None:
        return load_plugin(spec, params, built_in_names=tuple(BUILT_IN))
    if not params:
        return learner
    if not isinstance(learner, BaseLearner) or learner.name not in _PENALISED:
        raise UsageError(f"the learner {learner.name} has no parameters; leave out --param")
    penalty = params.get("penalty")
    if len(params) > 1 or not isinstance(penalty, int | float) or not 1e-8 <= penalty <= 1e8:
        raise UsageError(f"{learner.name} takes only --param penalty=X, with X from 1e-8 to 1e8")
    model = _PENALISED[learner.name]
    return replace(learner, factory=lambda features, loss: model(features, penalty))
