"""When each copy of the learner restarts (Algorithm 2).

Each copy has a *slot*. The no-restart copy comes first, and then the others, by ascending period. A
copy is *fresh* in the first round after a restart.
"""


def count_levels(horizon: int) -> int:
    """Return ceil(log2 `horizon`)."""
    return (horizon - 1).bit_length()


class Schedule:
    """The base schedule, which has no restarts."""

    STATE = "time horizon active"

    def __init__(self, periods: tuple[int, ...], has_no_restart: bool) -> None:
        self.first_periodic_slot = int(has_no_restart)  # the slot of the shortest period
        self.periods = (0,) * self.first_periodic_slot + periods  # 0 is never
        self.slot_count = len(self.periods)
        self.time = 1  # the next round, counted from the start of the horizon
        self.horizon = 0
        self.active = self.slot_count  # the number of slots in use
        # The last `advance_round` restarted the slots from `fresh_from` to below `fresh_to`, and
        # activated those of them from `joined_from`.
        self.fresh_from = self.fresh_to = 0
        self.joined_from = self.slot_count
        self.is_warm = False  # whether copies and nodes keep information across a restart
        self.is_delayed = False  # whether the last round's outcomes arrived after later decisions

    def advance_round(self) -> None:
        self.time += 1

    def get_no_restart_slot(self) -> int:
        """Return the slot of the no-restart copy: within a horizon, that of the longest period."""
        return 0 if self.first_periodic_slot else self.slot_count - 1

    def get_restart_rounds(self, period: int) -> range:
        """Return the rounds in 2..`horizon` in which the copy with `period` is fresh."""
        return range(period + 1, self.horizon + 1, period) if period else range(0)


class Periodic(Schedule):
    """One copy, fresh when t = 1 mod `period`."""

    def __init__(self, period: int, has_no_restart: bool, horizon: int) -> None:
        super().__init__((period,), has_no_restart)
        self.period = period
        self.horizon = horizon

    def advance_round(self) -> None:
        self.fresh_from = self.first_periodic_slot
        self.fresh_to = self.first_periodic_slot + (self.time % self.period == 0)
        self.time += 1


class Dyadic(Schedule):
    """Periods 2^min_level .. 2^N, each copy fresh when t = 1 mod its period.

    With no horizon, the periods go up to 2^max_level, and either the horizons are 1, 2, 4, ... with
    every copy fresh at the start of each (`doubling`, Lemma 2), or the schedule is `growing`: a
    copy becomes active at its first restart, before which it equals the no-restart copy.
    """

    def __init__(
        self, min_level: int, max_level: int, has_no_restart: bool, horizon: int, doubling: bool
    ) -> None:
        top_level = max(min_level, count_levels(horizon)) if horizon else max_level
        super().__init__(
            tuple([2**level for level in range(min_level, top_level + 1)]), has_no_restart
        )
        self.min_level = min_level
        self.longest_period = 2**top_level
        self.doubling = doubling and not horizon
        self.growing = not doubling and not horizon
        if self.growing:
            self.active = self.first_periodic_slot
        else:
            self.begin_horizon(horizon or 1)

    def begin_horizon(self, horizon: int) -> None:
        self.time = 1
        self.horizon = horizon
        self.active = self.first_periodic_slot + max(count_levels(horizon) - self.min_level, 0) + 1
        self.fresh_from, self.fresh_to = self.first_periodic_slot, self.active

    def advance_round(self) -> None:
        if self.doubling and self.time == self.horizon:
            self.begin_horizon(min(2 * self.horizon, self.longest_period))
        else:
            self.time += 1
            self.update_fresh_slots()
            self.fresh_to = min(self.fresh_to, self.slot_count if self.growing else self.active)
            self.joined_from = self.active
            self.active = max(self.active, self.fresh_to)

    def update_fresh_slots(self) -> None:
        self.fresh_from = self.first_periodic_slot
        self.fresh_to = (
            self.first_periodic_slot + self.count_trailing_zeros(self.time - 1) + 1 - self.min_level
        )

    def count_trailing_zeros(self, number: int) -> int:
        """Return the number of trailing zero bits of the positive `number`."""
        count = 0
        while number & 1 == 0:
            number >>= 1
            count += 1
        return count


class Staggered(Dyadic):
    """The copy of period 2^i is fresh when t = 2^(i-1) mod 2^i: one copy in every round."""

    def __init__(self, max_level: int, has_no_restart: bool, horizon: int, doubling: bool) -> None:
        super().__init__(1, max_level, has_no_restart, horizon, doubling)
        # the shortest period is fresh at t = 1
        self.active = max(self.active, self.first_periodic_slot + 1)

    def update_fresh_slots(self) -> None:
        self.fresh_from = self.first_periodic_slot + self.count_trailing_zeros(self.time)
        self.fresh_to = self.fresh_from + 1

    def get_restart_rounds(self, period: int) -> range:
        return range(3 if period == 2 else period // 2, self.horizon + 1, period)
