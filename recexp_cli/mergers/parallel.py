"""Parallel merging (Algorithm 3): exponential weights over copies of periods 2, 4, ..., 2^N."""

import math

from recexp_cli.aggregation.hedge import AdaHedge, Hedge
from recexp_cli.mergers.flat import Flat
from recexp_cli.mergers.merger import CopyMerger
from recexp_cli.mergers.schedules import Dyadic


class PaperParallel(Flat):
    """η = sqrt(ln N / T), for losses in a range of width `loss_width`."""

    def __init__(self, schedule: Dyadic, loss_width: float) -> None:
        self.loss_width = loss_width
        self.hedge = Hedge(schedule.slot_count, 1)
        super().__init__(schedule, self.hedge, self.hedge)
        self.begin_horizon()

    def begin_horizon(self) -> None:
        rate = math.sqrt(math.log(self.hedge.member_count) / self.schedule.horizon)
        self.hedge.rates[0] = rate / self.loss_width


def create_adaptive_parallel(schedule: Dyadic) -> CopyMerger:
    """Return AdaHedge over the copies of `schedule`."""
    rule = AdaHedge(schedule.slot_count, 1, capped=True)
    return Flat(schedule, rule, rule)
