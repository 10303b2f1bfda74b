"""The mergers by name, and the restart schedule of each."""

from dataclasses import dataclass

from recexp_cli.aggregation.fixed_share import create_fixed_share
from recexp_cli.mergers.flat import Flat
from recexp_cli.mergers.merger import CopyMerger, Pair, SingleCopy
from recexp_cli.mergers.parallel import PaperParallel, create_adaptive_parallel
from recexp_cli.mergers.recursive import create_adaptive_recursive, create_paper_recursive
from recexp_cli.mergers.schedules import Dyadic, Periodic, Schedule, Staggered
from recexp_cli.mergers.two_level import PaperTwoLevel, create_adaptive_two_level

MERGERS = ("auto", "recursive", "two-level", "parallel", "blend", "reset", "none")


def format_copy_name(period: int) -> str:
    """Return the name of the copy with restart `period`, as used in output columns."""
    return f"p{period}" if period else "never"


@dataclass(frozen=True)
class MergerPlan:
    """A merger's settings. A block of rows counts as one round."""

    merger: str
    horizon: int = 0  # 0 when unknown
    period: int = 0
    # The width of the range of a round's losses in the paper's tuning, and None in adaptive tuning.
    loss_width: float | None = None
    # With no horizon, periods go up to 2 to this power.
    max_level: int = 30
    has_base_learner: bool = False  # the copies are live learners
    external_copies: bool = False  # the copies ran elsewhere
    has_late_outcomes: bool = False  # a forecast may precede the outcomes of earlier ones
    corrected: bool = False  # `auto` goes on to correct the merged forecast

    @property
    def is_adaptive(self) -> bool:
        """Whether several copies are merged in the adaptive tuning, whose restarts are warm."""
        return self.loss_width is None and self.merger not in ("none", "reset")

    @property
    def guarded(self) -> bool:
        """Whether the engine mixes the merger with the no-restart copy."""
        return self.has_late_outcomes and self.is_adaptive

    @property
    def baseline(self) -> bool:
        """Whether to run a no-restart copy even if the merger does not weight one."""
        return self.has_base_learner or (self.guarded and not self.external_copies)

    @property
    def has_fixed_share(self) -> bool:
        """Whether the slot after the schedule's holds Fixed Share over the experts."""
        blends = self.merger == "blend" or (self.merger == "auto" and not self.corrected)
        return blends and not self.has_base_learner and not self.external_copies

    def create_schedule(self) -> Schedule:
        if self.merger == "none":
            return Schedule((), has_no_restart=True)
        if self.merger == "reset":
            return Periodic(self.period, self.baseline, self.horizon)
        doubling = self.loss_width is not None
        growing = not doubling and not self.horizon
        if self.merger == "two-level":
            return Staggered(self.max_level, growing or self.baseline, self.horizon, doubling)
        # Within a horizon, the copy with the longest period is one that never restarts.
        has_no_restart = growing or (self.baseline and not self.horizon)
        min_level = 1 if self.merger == "parallel" else 0
        return Dyadic(min_level, self.max_level, has_no_restart, self.horizon, doubling)

    def get_weighted_periods(self) -> tuple[int, ...]:
        """Return the periods that the merger weights, ascending, then 0 for the no-restart copy."""
        schedule = self.create_schedule()
        periodic = schedule.periods[schedule.first_periodic_slot :]
        includes_no_restart = self.guarded or self.merger == "none"
        includes_no_restart |= isinstance(schedule, Dyadic) and schedule.growing
        return (*periodic, 0) if includes_no_restart and schedule.first_periodic_slot else periodic

    def create_merger(self, schedule: Schedule) -> CopyMerger:
        """Return the merger over the copies of `schedule`."""
        if not isinstance(schedule, Dyadic):
            return SingleCopy(schedule.slot_count - 1)
        if self.loss_width is not None:
            paper = {"parallel": PaperParallel, "two-level": PaperTwoLevel}
            return paper.get(self.merger, create_paper_recursive)(schedule, self.loss_width)
        if self.merger == "parallel":
            return create_adaptive_parallel(schedule)
        if self.merger == "two-level":
            two_level = create_adaptive_two_level(schedule)
            return Pair(SingleCopy(0), two_level) if schedule.growing else two_level
        recursive = create_adaptive_recursive(schedule)
        if self.merger == "recursive" or self.corrected:
            return recursive
        if self.has_fixed_share:
            return Pair(SingleCopy(schedule.slot_count), recursive)
        over_copies = create_fixed_share(schedule.slot_count)
        return Pair(Flat(schedule, over_copies, over_copies.lower), recursive)
