"""The entry point of inference."""

from collections.abc import Iterator
from dataclasses import replace
from warnings import catch_warnings

import numpy as np

from recexp_cli.errors import RecexpError
from recexp_cli.readers.inference.across import propose_across
from recexp_cli.readers.inference.components import propose_classes
from recexp_cli.readers.inference.files import propose_inputs
from recexp_cli.readers.inference.forecasts import propose_forecasts
from recexp_cli.readers.inference.losses import propose_losses
from recexp_cli.readers.inference.plan import Candidate, ReadPlan, Request, rank_candidates
from recexp_cli.readers.inference.profile import TableProfile
lazy from recexp_cli.readers.inference.actuals import attach_actuals


def infer_plan(request: Request) -> ReadPlan:
    """Return the best plan for `request`. An input that cannot be sampled gets an empty one."""
    try:
        # A statistic of too few rows is NaN, which satisfies no rule.
        with np.errstate(all="ignore"), catch_warnings(action="ignore", category=RuntimeWarning):
            candidates = propose_inputs(request) if request.paths else None
            if candidates is None:
                table = request.profile(request.paths[0] if request.paths else "")
                candidates = list(propose_table(table, request))
    except RecexpError:  # Execution meets the same error, and reports it in its context.
        candidates = []
    return rank_candidates(candidates)


def propose_table(table: TableProfile, request: Request) -> Iterator[Candidate]:
    """Yield every whole plan for one table."""
    join = Candidate()
    if request.options.actuals is not None:
        (table,), join = attach_actuals([table], request)
        request = replace(request, options=request.bind_flags(**join.flags).options)
    options = request.options
    yield from (join | plan for plan in propose_forecasts(table, request))
    yield from propose_across(table, request)
    yield from propose_classes(table, request)
    has_target = options.target is not None or options.actuals is not None or request.needs_target
    if not (has_target or options.across) and options.values == "experts":
        yield from propose_losses(table, request)
