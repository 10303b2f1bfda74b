"""Validated settings, and the configuration derived from them before any data is read."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from recexp_cli.aggregation.losses import Loss
from recexp_cli.data.rounds import ReadOptions
from recexp_cli.engine.settings import Settings
from recexp_cli.errors import UsageError
from recexp_cli.learners.learner import BaseLearner, ExpertLearner
from recexp_cli.learners.prior import validate_prior
from recexp_cli.learners.registry import find_learner, find_loss
from recexp_cli.mergers.registry import MERGERS, MergerPlan
lazy from recexp_cli.learners.unpickling import PluginUnpickler

TUNINGS = ("adaptive", "paper")
PICKS = ("draw", "best", "sticky", "leader")
MAX_COUNT = 2**62
# Applies with no horizon: each period of a live learner has a column and costs one call per round.
MAX_LIVE_LEVEL = 20


def _raise_if(condition: object, message: str) -> None:
    """Raise UsageError with `message` if `condition` is true."""
    if condition:
        raise UsageError(message)


class RunConfig:
    """Validated `settings`, with the learner, loss and merger plan that they select."""

    def __init__(self, settings: Settings, has_target: bool) -> None:
        _validate_values(settings)
        _validate_combination(settings, has_target)
        self.settings = settings
        self.has_target = has_target
        spec = "ml-poly" if settings.learner is None else settings.learner
        self.learner = find_learner(spec, settings.params)
        self.learner_name = "copies" if settings.copies else self.learner.name
        self.has_base_learner = isinstance(self.learner, BaseLearner)
        self.plugin = self.learner.plugin is not None
        self.loss = self._choose_loss()
        self.paper = settings.tuning == "paper"
        ranged = self.paper or (
            isinstance(self.learner, ExpertLearner) and self.learner.needs_range
        )
        self.loss_range = (settings.loss_range or (0.0, 1.0)) if ranged else None
        _raise_if(
            settings.loss_range and not ranged,
            "--loss-range is only for --tuning paper or --learner hedge; leave it out",
        )
        _raise_if(
            self.has_base_learner and settings.switches is not None,
            "--switches compares sequences of experts, and a live learner has none; leave it out",
        )
        _raise_if(
            self.has_base_learner and settings.gains,
            "--gains is for columns of experts; leave it out",
        )
        _raise_if(
            self.has_base_learner and settings.switch_cost is not None,
            "--switch-cost is for changes of expert, and a live learner has none; leave it out",
        )
        _raise_if(
            self.has_base_learner and settings.pick == "leader",
            "--pick leader names an expert, and a live learner has none; use --pick sticky",
        )
        _raise_if(
            settings.prior and (self.has_base_learner or settings.copies),
            "--prior weighs experts, not the copies of a learner; leave it out",
        )
        _raise_if(
            getattr(self.learner, "needs_forecasts", False) and not has_target,
            f"--learner {self.learner_name} is for forecasts; name the outcome with --target",
        )
        self.has_components = settings.quantiles or settings.classes
        self._validate_probabilistic()
        if settings.pool:
            _raise_if(settings.merger != "auto", "--pool is part of --merger auto; add that flag")
            _raise_if(
                not self.has_stacker and not self.has_components,
                "--pool is for columns of forecasts or losses, and not for a live learner, "
                "--copies or --loss zero-one; leave it out",
            )
        self.plan = self._make_plan()

    def create_unpickler(self) -> Callable[[memoryview], Any] | None:
        """Return the function that loads a plugin's objects from a state, or None if built in."""
        if self.learner.plugin is None:
            return None
        return PluginUnpickler(self.learner.plugin, self.settings.trust_state).load_object

    def _validate_probabilistic(self) -> None:
        """Raise UsageError if --interval, --quantiles or --classes conflicts
        with another setting.
        """
        settings = self.settings
        flags = [flag for flag in ("interval", "quantiles", "classes") if getattr(settings, flag)]
        if not flags:
            return
        flag = f"--{flags[0]}"
        _raise_if(
            len(flags) > 1,
            f"{flag} and --{flags[-1]} are for different kinds of forecast; leave one out",
        )
        _raise_if(not self.has_target, f"{flag} learns from outcomes, so it needs --target COL")
        _raise_if(
            self.has_components and self.has_base_learner,
            f"{flag} merges forecasts that are in the table; leave out the live --learner",
        )
        _raise_if(
            settings.quantiles and settings.loss,
            "--quantiles are scored by the pinball loss of each level; leave out --loss",
        )
        _raise_if(
            settings.classes and settings.loss not in (None, "log", "squared", "zero-one"),
            "--classes are scored by --loss log, squared (the Brier score) or zero-one",
        )
        _raise_if(
            settings.classes and self.learner_name == "median",
            "classes have no order, and so no median; choose another --learner",
        )
        _raise_if(
            settings.interval
            and (self.loss is None or not self.loss.convex or self.predicts_labels),
            "--interval is for predictions that are numbers, and these are not; leave it out",
        )
        for coverage in settings.interval:
            _raise_if(
                not isinstance(coverage, Real) or not 1 <= float(coverage) < 100,
                f"--interval {coverage} must be a percentage from 1 to below 100, such as 90",
            )
        _raise_if(
            len(set(settings.interval)) < len(settings.interval),
            f"--interval repeats a coverage; got {settings.interval}",
        )

    def _choose_loss(self) -> Loss | None:
        """Return the loss function, or None if the values are losses or the
        learner scores itself.
        """
        loss_spec, learner = self.settings.loss, self.learner
        if isinstance(learner, BaseLearner):
            if learner.kind == "self-scored" and loss_spec is None:
                return None
            hint = "name the column with --target"
            if learner.plugin:
                hint += ", or give the learner a method loss(prediction, y)"
            _raise_if(not self.has_target, f"the learner {learner.name} predicts a target; {hint}")
            return find_loss(loss_spec or learner.default_loss)
        return find_loss(loss_spec or "squared") if self.has_target else None

    @property
    def width(self) -> float:
        """The maximum difference between the losses of one round, where a loss range applies."""
        low, high = self.loss_range or (0.0, 1.0)
        return (high - low) * self.settings.block

    @property
    def predicts_labels(self) -> bool:
        if not isinstance(self.learner, BaseLearner) or self.loss is None:
            return False
        losses = {"classifier": ("zero-one", "log"), "predictor": ("zero-one",)}
        return self.loss.name in losses.get(self.learner.kind, ())

    @property
    def predictions_are_objects(self) -> bool:
        return self.has_base_learner and (self.loss is None or self.predicts_labels)

    @property
    def has_stacker(self) -> bool:
        """Whether `auto` adds stacking to `blend`, which requires experts that can be averaged."""
        settings = self.settings
        if settings.merger != "auto" or settings.copies or self.has_components:
            return False
        return not self.has_base_learner and (self.loss is None or self.loss.convex)

    def _make_plan(self) -> MergerPlan:
        """Return the merger plan for the settings."""
        settings = self.settings
        plan = MergerPlan(
            settings.merger,
            horizon=-(-(settings.horizon or 0) // settings.block),
            period=settings.period or 0,
            loss_width=self.width if self.paper else None,
            has_base_learner=self.has_base_learner,
            external_copies=settings.copies,
            has_late_outcomes=settings.delay > 0,
            corrected=self.has_stacker and self.has_target and not settings.no_correct,
        )
        return replace(plan, max_level=MAX_LIVE_LEVEL) if self.has_base_learner else plan

    def copy_with_timing(self) -> RunConfig:
        """Return a copy for rows whose timestamps determine when each outcome is known."""
        config = copy(self)
        config.plan = replace(self.plan, has_late_outcomes=True)
        return config

    def adapt_read_options(self, options: ReadOptions) -> ReadOptions:
        """Return `options` with the fields that this configuration requires of the reader."""
        _raise_if(
            self.settings.next and options.by,
            "--next cannot know which series comes next; leave out --by, and run one for each",
        )
        settings = self.settings
        _raise_if(
            settings.next and (options.issued or options.lag is not None),
            "--next cannot know when the next row is issued; use --delay for late losses",
        )
        options = replace(
            options,
            no_issued=options.no_issued or settings.next,
            from_header=settings.next,
            pooled=settings.pool,
            components="quantiles"
            if settings.quantiles
            else "classes"
            if settings.classes
            else None,
            target_is_label=settings.classes,
        )
        if not isinstance(self.learner, BaseLearner):
            return options
        return replace(
            options,
            values="any features" if self.learner.features == "any" else "features",
            target_is_label=self.has_target and (self.predicts_labels or self.loss is None),
        )


def _validate_values(settings: Settings) -> None:
    """Raise UsageError if a value in `settings` is outside its allowed range."""
    for flag, allowed in (("merger", MERGERS), ("tuning", TUNINGS), ("pick", PICKS)):
        value = getattr(settings, flag)
        _raise_if(value not in allowed, f"--{flag} {value} is not one of {', '.join(allowed)}")
    minimums = {"horizon": 1, "period": 1, "block": 1, "delay": 0, "switches": 0, "seed": 0}
    for flag, minimum in minimums.items():
        value = getattr(settings, flag)
        if value is not None or flag in ("block", "delay", "seed"):
            _raise_if(
                not isinstance(value, Integral) or not minimum <= int(value) <= MAX_COUNT,
                f"--{flag} {value} must be a whole number from {minimum} to 2^62",
            )
    cost = settings.switch_cost
    _raise_if(
        cost is not None and not (isinstance(cost, Real) and 0 <= float(cost) <= 1e120),
        f"--switch-cost {cost} must be a finite number, 0 or more",
    )
    if settings.prior:
        validate_prior(settings.prior)
    if settings.loss_range is not None:
        low, high = settings.loss_range
        _raise_if(
            not 1e-200 < high - low < math.inf, "--loss-range LO HI must be finite, with LO < HI"
        )


def _validate_combination(settings: Settings, has_target: bool) -> None:
    """Raise UsageError if values in `settings` conflict with each other or with `has_target`."""
    reset = settings.merger == "reset"
    _raise_if(reset and not settings.period, "--merger reset needs --period N")
    _raise_if(settings.period and not reset, "--period is only for --merger reset")
    _raise_if(
        settings.merger in ("blend", "auto") and settings.tuning == "paper",
        f"--merger {settings.merger} is not in the paper; use --tuning adaptive, or another "
        "--merger",
    )
    _raise_if(settings.loss and not has_target, "--loss scores forecasts, so it needs --target COL")
    _raise_if(
        settings.gains and has_target,
        "--gains is for columns of rewards, and with --target they are forecasts; leave one out",
    )
    _raise_if(
        settings.next and has_target,
        "--next is for losses; with --target, ask ahead by sending a row whose target is empty",
    )
    if settings.copies:
        _raise_if(not settings.horizon, "--copies needs --horizon T; see `recexp schedule`")
        _raise_if(has_target, "--copies reads the copies' losses; leave out --target")
        _raise_if(
            settings.learner is not None or settings.params,
            "--copies reads learners that ran elsewhere; leave out --learner and --param",
        )
        _raise_if(
            settings.merger in ("none", "reset"),
            f"--merger {settings.merger} has nothing to merge; leave out --copies",
        )
