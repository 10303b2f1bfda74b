"""The methods to compare. Each is the user's options with a few overrides."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.options import parse_options
from recexp_cli.errors import UsageError

# Option values that replace the user's. None unsets an option.
type Overrides = dict[str, Any]

_PAPER_MERGERS = ("recursive", "two-level", "parallel")
_EXPERT_BASELINES = ("fixed-share", "uniform", "median", "leader", "last-winner")
BASELINES = frozenset({*_EXPERT_BASELINES, "last-target"})
PAPER_SUFFIX = "-paper"
POOLED = "auto-pooled"
_AUTO_OPTIONS = ("pool", "no_correct")
_MERGER_OPTIONS = ("tuning", "params", "copies", "horizon", "loss_range", "prior")


class MethodSet:
    """The methods that the `options` of `evaluate` select.

    `config` is what `merge` would run with them.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        names = options.get("methods") or ()
        self.requested = tuple(
            names.replace(" ", "").split(",") if isinstance(names, str) else names
        )
        self.with_paper = bool(options.get("with_paper"))
        # These options may apply to a method other than that of --merger.
        self._common_overrides: Overrides = dict.fromkeys(("period", *_AUTO_OPTIONS))
        if self.with_paper and options.get("learner") != "hedge":
            self._common_overrides["loss_range"] = None
        has_auto_options = any(options.get(name) for name in _AUTO_OPTIONS)
        merger = options.get("merger") or ("auto" if has_auto_options else "recursive")
        self.config = parse_options({**options, **self._get_merger_overrides(merger)})[0]
        read_overrides = self._get_merger_overrides("auto" if has_auto_options else merger)
        self.read_options = parse_options({**options, **read_overrides})[1]
        self._validate_options()

    def _validate_options(self) -> None:
        """Raise UsageError if an option applies only to a method that is not run."""
        if self.requested and (merger := self.options.get("merger")) not in (None, *self.requested):
            raise UsageError(f"--methods leaves out --merger {merger}; add it to the list")
        if self.with_paper and self.config.paper:
            raise UsageError("--with-paper adds rows that --tuning paper runs anyway; give one")
        methods = self.list_methods()
        if self.with_paper and not any(name.endswith(PAPER_SUFFIX) for name in methods):
            raise UsageError(
                "--with-paper adds recursive-paper, two-level-paper and parallel-paper, and none "
                "is run; name one in --methods, or leave it out"
            )
        for option, method in (("period", "reset"), *((name, "auto") for name in _AUTO_OPTIONS)):
            if self.options.get(option) not in (None, False) and method not in methods:
                flag = option.replace("_", "-")
                raise UsageError(f"--{flag} is for the method {method}, which is left out; add it")

    def build_config(self, overrides: Overrides) -> RunConfig:
        """Return the run configuration for the user's options with `overrides` applied."""
        # The oracles compute the best sequence once, which is much cheaper than in every run.
        return parse_options({**self.options, **overrides, "switches": None})[0]

    @property
    def no_restart_overrides(self) -> Overrides:
        """The overrides that run the learner with no restarts."""
        return self._get_merger_overrides("none")

    @property
    def reference_overrides(self) -> Overrides:
        """The overrides of the reference method, which is cheap and determines
        the scored rounds.
        """
        return (
            self.no_restart_overrides
            if self.config.has_base_learner
            else self._get_baseline_overrides("uniform")
        )

    def list_methods(
        self, round_count: int | None = None, loss_range: tuple[float, float] | None = None
    ) -> dict[str, Overrides]:
        """Return each method's overrides by name.

        `round_count` and `loss_range` are defaults for the paper's tuning.
        """
        methods = self._list_mergers()
        if self.with_paper:
            paper_overrides = {
                "tuning": "paper",
                "horizon": self.options.get("horizon") or round_count,
                "loss_range": self.options.get("loss_range") or loss_range,
            }
            methods |= {
                name + PAPER_SUFFIX: methods[name] | paper_overrides
                for name in _PAPER_MERGERS
                if name in methods
            }
        methods |= self._list_baselines()
        for name in self.requested:
            if name not in methods:
                flag = (
                    "--period N"
                    if name == "reset"
                    else "--with-paper" * name.endswith(PAPER_SUFFIX)
                )
                hint = f"add {flag}, or " if flag else ""
                raise UsageError(
                    f"--methods has no {name!r}; {hint}choose from {', '.join(methods)}"
                )
        return {
            name: overrides
            for name, overrides in methods.items()
            if not self.requested or name in self.requested
        }

    def _get_merger_overrides(self, name: str) -> Overrides:
        specific_options = {"auto": _AUTO_OPTIONS, "reset": ("period",)}.get(name, ())
        return (
            self._common_overrides
            | {"merger": name}
            | {key: self.options.get(key) for key in specific_options}
        )

    def _list_mergers(self) -> dict[str, Overrides]:
        settings = self.config.settings
        if settings.copies:
            # The columns follow the restart schedule of one merger.
            return {settings.merger: self._get_merger_overrides(settings.merger)}
        mergers = {
            name: self._get_merger_overrides(name)
            for name in ("auto", *_PAPER_MERGERS, "blend", "none")
        }
        if self.options.get("pool"):
            mergers["auto-unpooled"] = mergers["auto"] | {"pool": None}
        elif self.options.get("by"):
            mergers[POOLED] = mergers["auto"] | {"pool": True}
        mergers = self._filter_compatible(mergers)
        if self.options.get("period") is not None:
            self.build_config(self._get_merger_overrides("reset"))
            mergers["reset"] = self._get_merger_overrides("reset")
        return mergers

    def _get_baseline_overrides(self, learner: str) -> Overrides:
        return self.no_restart_overrides | dict.fromkeys(_MERGER_OPTIONS) | {"learner": learner}

    def _list_baselines(self) -> dict[str, Overrides]:
        config = self.config
        if not config.has_base_learner:
            names = [name for name in _EXPERT_BASELINES if name != "median" or config.has_target]
            return self._filter_compatible(
                {name: self._get_baseline_overrides(name) for name in names}
            )
        if config.loss is None:
            return {}
        overrides = self._get_baseline_overrides("last-target")
        overrides["loss"] = self.options.get("loss") or config.loss.name
        # The baseline must parse targets as the learner does, as numbers or as labels.
        is_compatible = self.build_config(overrides).predicts_labels == config.predicts_labels
        return {"last-target": overrides} if is_compatible else {}

    def _filter_compatible(self, methods: dict[str, Overrides]) -> dict[str, Overrides]:
        """Return the `methods` that are valid with the other options.

        For example, `blend` has no paper tuning.
        """
        compatible = {}
        for name, overrides in methods.items():
            try:
                self.build_config(overrides)
            except UsageError:
                continue
            compatible[name] = overrides
        return compatible

    def get_effective_overrides(self, overrides: Overrides) -> Overrides:
        """Return the merger and those `overrides` that differ from the user's options."""
        return {
            name: value
            for name, value in overrides.items()
            if name == "merger" or (value or None) != (self.options.get(name) or None)
        }


def get_read_options(options: Mapping[str, Any]) -> ReadOptions:
    """Return how `evaluate` reads its input under `options`."""
    return replace(MethodSet(options).read_options, is_evaluated=True)
