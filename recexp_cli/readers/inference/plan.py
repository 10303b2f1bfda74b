"""What inference is given and what it returns, and the ranking of candidate plans."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers.inference.profile import TableProfile

# Option names, as in `ReadOptions` and `Settings`, and their values. () or None unsets an option.
type Flags = Mapping[str, Any]

# The weights of evidence. A plain table of losses scores 0.
WEAK, STRONG, GIVEN = 1, 4, 100
# The score of a plan of forecasts before any evidence: one strong sign or four weak ones win.
FORECAST_PRIOR = -3

_READ_OPTION_NAMES = frozenset(option.name for option in fields(ReadOptions))


@dataclass(frozen=True)
class Request:
    """The inputs, and what the user has said about them."""

    # Empty for a table in memory.
    paths: tuple[str, ...]
    options: ReadOptions
    # Returns the sample of one of the inputs.
    profile: Callable[[str], TableProfile]
    # The names of the options that are set, even to their defaults.
    given: frozenset[str] = frozenset()
    # The codes of --allow, whose rules are skipped.
    allowed: frozenset[str] = frozenset()
    # Whether the other flags work only with a target, as --loss does.
    needs_target: bool = False
    # 1 on a live pipe, whose schema must not depend on later rows.
    max_rows: int | None = None

    def bind_flags(self, **flags: Any) -> Request:
        """Return the request with `flags` set, as if the user had given them."""
        reading = {name: value for name, value in flags.items() if name in _READ_OPTION_NAMES}
        return replace(
            self, options=replace(self.options, **reading), given=self.given | flags.keys()
        )


class Conflict(NamedTuple):
    """Why a plan must not run. Each of `fixes` is a way out, on top of the plan's flags."""

    code: str
    message: str
    fixes: tuple[Flags, ...] = ()


@dataclass(frozen=True)
class Candidate:
    """A whole plan or a part of one. `a | b` combines two parts."""

    flags: Flags = frozendict()
    score: int = 0
    # A clause that states the reading, such as "the columns are losses".
    reason: str = ""
    # The evidence for the role of each column that `flags` concern.
    why: Mapping[str, str] = frozendict()
    # Further flags that select this reading when it ties with another.
    confirm: Flags = frozendict()
    conflict: Conflict | None = None

    def __or__(self, other: Candidate) -> Candidate:
        return Candidate(
            {**self.flags, **other.flags},
            self.score + other.score,
            self.reason or other.reason,
            {**self.why, **other.why},
            {**self.confirm, **other.confirm},
            self.conflict or other.conflict,
        )


@dataclass(frozen=True)
class ReadPlan:
    """The flags that complete the user's, with the evidence and the readings that came next.

    With a `conflict` it must not run, and `flags` and `alternatives` are the user's choices.
    """

    flags: Flags = frozendict()
    why: Mapping[str, str] = frozendict()
    reason: str = ""
    alternatives: tuple[Candidate, ...] = ()
    conflict: Conflict | None = None


def rank_candidates(candidates: Iterable[Candidate]) -> ReadPlan:
    """Return the plan with the highest score. A tie between different flags is a conflict."""
    ranked: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        if all(candidate.flags != other.flags or candidate.conflict for other in ranked):
            ranked.append(candidate)
    best, *others = ranked or [Candidate()]
    alternatives = [choice for other in others for choice in _list_choices(other)]
    conflict = best.conflict
    if conflict is None and others and others[0].score == best.score:
        message = f"It is not clear whether {best.reason}, or {others[0].reason}."
        conflict = Conflict("ambiguous", message)
    if conflict is not None:
        best, *alternatives = (_list_choices(best) or [best]) + alternatives
    flags, why = frozendict(best.flags), frozendict(best.why)
    return ReadPlan(flags, why, best.reason, tuple(alternatives), conflict)


def _list_choices(candidate: Candidate) -> list[Candidate]:
    """Return the runnable plans that the user can choose in order to get `candidate`."""
    fixes = candidate.conflict.fixes if candidate.conflict else (candidate.confirm,)
    return [replace(candidate, flags={**candidate.flags, **fix}, conflict=None) for fix in fixes]
