"""Seeded tables to time. Each function runs alone in a new interpreter, as `measuring.script`."""


def write_losses(path: str, rounds: int, experts: int) -> None:
    """Noisy losses, with another expert best in each eighth."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, parquet

    random = np.random.default_rng(0)
    schema = pa.schema((f"e{expert + 1}", pa.float64()) for expert in range(experts))
    open_writer = csv.CSVWriter if path.endswith(".csv") else parquet.ParquetWriter
    step = max(1, 4_000_000 // experts)
    with open_writer(path, schema) as writer:
        for start in range(0, rounds, step):
            rows = np.arange(start, min(start + step, rounds))
            losses = random.uniform(0.2, 1, (experts, len(rows)))
            losses[rows * 8 // rounds % experts, rows - start] -= 0.2
            writer.write_table(pa.table(list(losses.round(6)), schema=schema))


def write_features(path: str, rounds: int) -> None:
    """Five features and a linear target, whose coefficients change in each eighth."""
    import numpy as np

    random = np.random.default_rng(0)
    x = random.normal(size=(rounds, 5))
    y = (x * random.normal(size=(8, 5))[np.arange(rounds) * 8 // rounds]).sum(axis=1)
    table = np.column_stack([x, random.normal(y, 0.1)])
    np.savetxt(path, table, "%.6f", ",", header="a,b,c,d,e,y", comments="")


def write_series(path: str, rounds: int, series: int) -> None:
    """The losses of five experts in many series, which take turns."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import parquet

    random = np.random.default_rng(0)
    names = pa.array([f"s{number}" for number in range(series)])
    step = max(1, 1_000_000 // series)
    schema = pa.schema([("id", pa.string()), *((f"e{n + 1}", pa.float64()) for n in range(5))])
    with parquet.ParquetWriter(path, schema) as writer:
        for start in range(0, rounds, step):
            ids = names.take(np.tile(np.arange(series), min(step, rounds - start)))
            writer.write_table(
                pa.table([ids, *random.random((5, len(ids))).round(6)], schema=schema)
            )


def write_long(path: str, wide: str) -> None:
    """A row for each step and expert of a wide table, in the order of the steps."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import parquet

    source = parquet.ParquetFile(wide)
    names, written_count = pa.array(source.schema_arrow.names), 0
    schema = pa.schema({"step": pa.int64(), "model": pa.string(), "loss": pa.float64()})
    with parquet.ParquetWriter(path, schema) as writer:
        for batch in source.iter_batches(100_000):
            steps, experts = np.indices((len(batch), len(names))).reshape(2, -1)
            losses = np.column_stack(batch.columns).ravel()
            writer.write_table(
                pa.table([written_count + steps, names.take(experts), losses], schema=schema)
            )
            written_count += len(batch)


def write_forecasts(path: str, rounds: int, *columns: str) -> None:
    """Some columns of one table: time, made, y, and "forecasts" for ten with drifting errors.

    Times are a minute apart, and each is forecast 14 minutes ahead.
    """
    import numpy as np
    import pyarrow as pa
    from pyarrow import parquet

    random, writer = np.random.default_rng(0), None
    for start in range(0, rounds, 500_000):
        rows = np.arange(start, min(start + 500_000, rounds))
        time = np.datetime64("2000-01-01", "ms") + rows * 60_000
        y = 100 + 20 * np.sin(rows / 229) + random.normal(size=len(rows))
        forecasts = y + random.normal(size=(10, len(rows))) * 2 + random.normal(size=len(rows))
        forecasts += 3 * np.sin(rows / 5000 + np.arange(10)[:, None])
        table = {"time": time, "made": time - 14 * 60_000, "y": y}
        table = {name: cells for name, cells in table.items() if name in columns}
        if "forecasts" in columns:
            table |= {f"f{n + 1}": cells.round(4) for n, cells in enumerate(forecasts)}
        writer = writer or parquet.ParquetWriter(path, pa.table(table).schema)
        writer.write_table(pa.table(table))
    assert writer
    writer.close()


def write_lines(path: str, steps: int) -> None:
    """The losses of ten experts, as long CSV, as JSON Lines or printed, by the path's ending."""
    import json

    import numpy as np

    random, names = np.random.default_rng(0), [f"e{expert + 1}" for expert in range(10)]
    with open(path, "w") as file:
        file.write("step,model,loss\n" * path.endswith(".csv"))
        for step in range(steps):
            losses = dict(zip(names, random.uniform(0.2, 1, 10).round(6).tolist(), strict=True))
            if path.endswith(".csv"):
                file.writelines(f"{step},{name},{loss}\n" for name, loss in losses.items())
            elif path.endswith(".jsonl"):
                print(json.dumps({"step": step} | losses), file=file)
            else:
                print(
                    f"step={step}", *(f"{name}={loss}" for name, loss in losses.items()), file=file
                )
