"""What recexp is timed against. Each function runs alone, as `measuring.script`."""


def copy_with_pyarrow(source: str, destination: str) -> None:
    """Read the losses, and write a counter, a name and as many full-length floats as recexp."""
    from pyarrow import compute, csv, table

    losses = csv.read_csv(source).columns
    counter = compute.cumulative_sum(losses[0].is_valid().cast("int64"))
    action = compute.round(losses[0]).cast("int64").cast("string")
    columns = [counter, action, *map(compute.sqrt, losses[:4] + losses)]
    csv.write_csv(table(columns, names=[f"c{n}" for n in range(len(columns))]), destination)


def copy_with_polars(source: str, destination: str) -> None:
    """The same with Polars, which uses every core."""
    import polars as pl

    losses = pl.read_csv(source)
    names = losses.columns
    action = pl.col(names[0]).round().cast(pl.Int64).cast(pl.String).alias("action")
    floats = (pl.col(name).sqrt().alias(f"c{n}") for n, name in enumerate(names[:4] + names))
    losses.select(pl.int_range(pl.len()).alias("round"), action, *floats).write_csv(destination)


def echo_lines() -> None:
    import os

    while data := os.read(0, 65536):
        os.write(1, data)


def run_copies_alone(path: str, learner: str) -> None:
    """The copies that `recursive` runs, with nothing to merge them and nothing written."""
    import csv
    import pkgutil

    make = pkgutil.resolve_name(learner)
    copies = [make()]  # The first never restarts, and the one at 1 + n has period 2**n.
    with open(path, newline="") as file:
        for seen, row in enumerate(csv.DictReader(file)):
            x = {name: float(cell) for name, cell in row.items()}
            y = x.pop("y")
            # The periods that restart now are the powers of two that divide `seen`.
            restarting = (seen & -seen).bit_length()
            copies[1 : 1 + restarting] = [make() for _ in range(restarting)]
            for copy in copies:
                copy.predict_one(x)
                copy.learn_one(x, y)


def time_core(path: str, merger: str) -> None:
    import time

    import numpy as np
    from pyarrow import parquet

    import recexp_cli

    losses = np.column_stack(parquet.read_table(path).columns)
    recexp_cli.merge(losses[:100], merger=merger)  # Leaves lazy imports out of the timing.
    start = time.perf_counter()
    recexp_cli.merge(losses, merger=merger)
    print((time.perf_counter() - start) / len(losses))


def time_river_peer(path: str) -> None:
    """Each expert forecasts its own loss and the target is 0, so the losses are the same."""
    import time

    from pyarrow import parquet
    from river import base, ensemble, optim

    class Expert(base.Regressor):
        def __init__(self, name: str) -> None:
            self.name = name

        def learn_one(self, x: object, y: object) -> None:
            """An expert's forecasts are given."""

        def predict_one(self, x: dict[base.typing.FeatureName, float]) -> float:
            return x[self.name]

    rows = parquet.read_table(path).to_pylist()
    model: base.Regressor = ensemble.EWARegressor(
        list(map(Expert, rows[0])), optim.losses.Absolute()
    )
    start = time.perf_counter()
    for row in rows:
        model.predict_one(row)
        model.learn_one(row, 0.0)
    print((time.perf_counter() - start) / len(rows))
