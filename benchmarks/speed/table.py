"""Running a job in turn with its baseline, and the rows that say how it went."""

from collections.abc import Iterator
from statistics import median

from bench import Bench, Job
from measuring import RECEXP, Command, CommandError, Cost

HEADER = (
    "| What | recexp | Baseline | Ratio | Peak MB | Baseline's | Target | Met |\n"
    "|---|--:|--:|--:|--:|--:|---|---|"
)
# Ten times the rounds bring three or four more copies into play, beside about twenty.
MAX_GROWTH = 13


def measure_job(
    job: Job, grown: Job | None, bench: Bench, repeats: int | None, against: str | None
) -> Iterator[str]:
    commands = [job.command, job.baseline]
    if against and job.command[0] == RECEXP:
        commands.append([against, *job.command[1:]])
    runs: list[list[Cost]] = [[] for _ in commands]
    # Taking turns spreads any other load over them all.
    for _ in range(repeats or job.repeats):
        for command, costs in zip(commands, runs, strict=True):
            try:
                costs.append(_run_commands(job, command, bench))
            except CommandError:
                if command in commands[:2]:
                    raise
    recexp_cost, baseline, *other = (
        _summarize_costs(costs, job.fastest) if costs else None for costs in runs
    )
    assert recexp_cost and baseline
    yield _format_row(job, recexp_cost, baseline)
    if job.fastest or job.processor_time:
        yield _format_processor_row(recexp_cost, baseline)
    for cost in other:
        beside = Job(f"… against `{against}`", [], [], rounds=(job.rounds[0],) * 2)
        yield (
            _format_row(beside, recexp_cost, cost)
            if cost
            else f"| {beside.title}, which fails it |{' |' * 7}"
        )
    if grown:
        tenfold = Job("… at ten times the size, against this size", [], [], MAX_GROWTH)
        yield _format_row(tenfold, cost := _run_commands(grown, grown.command, bench), recexp_cost)
        if job.processor_time:
            yield _format_processor_row(cost, recexp_cost)


def _format_processor_row(*costs: Cost) -> str:
    times = (cost._replace(seconds=cost.processor_seconds) for cost in costs)
    return _format_row(Job("… in processor time", [], []), *times)


def _run_commands(job: Job, command: Command, bench: Bench) -> Cost:
    try:
        return job.measure(command)
    finally:
        bench.clear_files()


def _summarize_costs(costs: list[Cost], fastest: bool) -> Cost:
    seconds, megabytes, processor_seconds = zip(*costs, strict=True)
    choose = min if fastest else median
    return Cost(choose(seconds), median(megabytes), choose(processor_seconds))


def _format_duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 0.5 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:,.{0 if seconds >= 100 * size else 2}f} {unit}"


def _format_row(job: Job, recexp_cost: Cost, baseline: Cost) -> str:
    times = recexp_cost.seconds / job.rounds[0], baseline.seconds / job.rounds[1]
    ratio = times[0] / times[1]
    bounds = (
        (job.max_ratio, ratio, "ratio {:g}".format),
        (job.max_seconds, times[0], _format_duration),
        (job.max_megabytes, recexp_cost.megabytes, "{:g} MB".format),
        (
            job.max_memory_ratio,
            recexp_cost.megabytes / baseline.megabytes,
            "memory ratio {:g}".format,
        ),
    )
    met = {
        format_value(limit): figure <= limit
        for limit, figure, format_value in bounds
        if limit is not None
    }
    verdict = ("yes" if all(met.values()) else "NO") if met else ""
    memory = (f"{cost.megabytes:,.0f}" for cost in (recexp_cost, baseline))
    cells = [
        job.title,
        *map(_format_duration, times),
        f"{ratio:.2f}",
        *memory,
        ", ".join(met),
        verdict,
    ]
    return f"| {' | '.join(cells)} |"
