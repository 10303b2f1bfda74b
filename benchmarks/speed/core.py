"""The mergers themselves, beside each other and beside River."""

from collections.abc import Iterator

from bench import Bench, Job
from inputs import write_features
from measuring import build_script_command, read_reported_time
from programs import run_copies_alone, time_core, time_river_peer


def time_river_model(bench: Bench) -> Iterator[Job]:
    rounds = bench.scale_count(50_000)
    source = bench.generate_input(write_features, "csv", rounds)
    recexp_command = bench.build_merge_command(
        source, "--target", "y", "--learner", bench.learner, "--merger", "recursive"
    )
    title = f"`{bench.learner}` on {rounds:,} rounds, against its copies alone"
    yield Job(
        title, recexp_command, build_script_command(run_copies_alone, source, bench.learner), 1.25
    )


def time_mergers(bench: Bench) -> Iterator[Job]:
    source = bench.generate_losses(bench.scale_count(1_000_000), 10)
    recursive = build_script_command(time_core, source, "recursive")
    for name in ("two-level", "blend"):
        title = f"`{name}` against `recursive` in the core: time a round"
        yield Job(
            title,
            build_script_command(time_core, source, name),
            recursive,
            5,
            measure=read_reported_time,
        )


def time_against_river(bench: Bench) -> Iterator[Job]:
    source = bench.generate_losses(bench.scale_count(100_000), 10)
    recexp_command, river_command = (
        build_script_command(time_core, source, "recursive"),
        build_script_command(time_river_peer, source),
    )
    title = "`recursive` in the core against River's `EWARegressor`, 10 experts: time a round"
    yield Job(title, recexp_command, river_command, measure=read_reported_time)


CORE = {"river": time_river_model, "mergers": time_mergers, "peer": time_against_river}
