"""Make the sample tables again: `python sample_data/make.py`. Needs statsmodels."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Table = Mapping[str, NDArray[Any]]


def losses() -> Table:
    """Five models, of which a different one is best in each third."""
    random = np.random.default_rng(1)
    names = ["linear", "forest", "boosting", "neural_net", "baseline"]
    means = [
        [0.20, 0.45, 0.55, 0.60, 0.50],
        [0.60, 0.20, 0.45, 0.55, 0.50],
        [0.55, 0.55, 0.40, 0.20, 0.50],
    ]
    mean = np.repeat(means, 200, axis=0)
    values = random.beta(20 * mean, 20 * (1 - mean)).round(3)
    return {"step": np.arange(1, len(mean) + 1), **dict(zip(names, values.T, strict=True))}


def forecasts() -> Table:
    """Sea temperature off Peru, with five forecasts that see only the months before."""
    from statsmodels.datasets import elnino  # type: ignore[import-untyped]

    years = elnino.load_pandas().data
    temperature = years.drop(columns="YEAR").to_numpy().ravel()
    first_month = np.datetime64(f"{years['YEAR'].iloc[0]:.0f}-01")
    months = np.arange(120, len(temperature))
    same_months = [temperature[month % 12 : month : 12] for month in months]
    return {
        "date": (first_month + months).astype("datetime64[D]"),
        "temperature": temperature[months],
        "usual_year": np.round([earlier.mean() for earlier in same_months], 2),
        "warm_year": np.array([earlier.max() for earlier in same_months]),
        "cold_year": np.array([earlier.min() for earlier in same_months]),
        "last_year": temperature[months - 12],
        "last_month": temperature[months - 1],
    }


def features() -> Table:
    """Demand that is linear in features of very different sizes, by a law that changes twice."""
    random = np.random.default_rng(2)
    laws = np.repeat([[400, 6, -20, 0.02], [650, -5, -8, 0.01], [300, 2, -30, 0.08]], 300, axis=0)
    rows = len(laws)
    columns = {
        "temperature": random.normal(15, 8, rows).round(1),
        "price": random.uniform(4, 9, rows).round(2),
        "visitors": random.normal(5000, 900, rows).astype(np.int64),
    }
    y = (laws * np.column_stack([np.ones(rows), *columns.values()])).sum(axis=1)
    return {"step": np.arange(1, rows + 1), **columns, "y": random.normal(y, 10).round(1)}


def labels() -> Table:
    """Three classes of machine readings, whose centres trade places twice."""
    random = np.random.default_rng(3)
    rows = 900
    label = random.integers(3, size=rows)
    centres = np.array([[60, 2.0], [75, 2.5], [66, 4.5]])
    readings = random.normal(centres[(label + np.arange(rows) // 300) % 3], [3.5, 0.5]).round(2)
    return {
        "step": np.arange(1, rows + 1),
        "temperature": readings[:, 0],
        "vibration": readings[:, 1],
        "label": np.array(["normal", "worn", "faulty"])[label],
    }


def stores() -> Table:
    """Daily sales of three stores. In each, another forecast becomes the good one midway."""
    random = np.random.default_rng(4)
    day, store = np.divmod(np.arange(120 * 3), 3)
    usual = np.array([220, 540, 90])[store] * (1 + 0.2 * np.sin(2 * np.pi * day / 7))
    sales = random.poisson(usual)
    good = (store + (day >= np.array([45, 60, 75])[store])) % 3
    table: dict[str, NDArray[Any]] = {
        "date": np.datetime64("2024-01-01") + day,
        "store": np.array(["north", "centre", "harbour"])[store],
        "sales": sales,
    }
    for position, (name, bias) in enumerate({"arima": 0.2, "ets": -0.2, "boosting": 0.3}.items()):
        error = random.normal(np.where(good == position, 0, bias), 0.04)
        table[name] = (usual * (1 + error)).round(1)
    return table


def morning() -> dict[str, Table]:
    """The load of two regions, forecast one to three days ahead. All models miss a rise in it."""
    random = np.random.default_rng(5)
    start, regions = np.datetime64("2026-01-01"), np.array(["east", "west"])
    days = np.arange(93)[:, None]
    usual = np.array([800, 500]) * (1 + 0.1 * np.sin(2 * np.pi * days / 7))
    load = (usual * (1 + 0.06 * (days > 30)) + random.normal(0, 8, usual.shape)).round()
    made, region, ahead = np.indices((90, 2, 3)).reshape(3, -1)
    day = made + ahead + 1
    forecasts = {"made": start + made, "region": regions[region], "horizon": ahead + 1}
    forecasts["date"] = start + day
    for name, bias, noise in [("arima", -0.01, 9), ("boosting", 0.01, 12), ("vendor", -0.03, 6)]:
        error = random.normal(0, noise * np.sqrt(ahead + 1))
        forecasts[name] = (usual[day, region] * (1 + bias) + error).round().astype(np.int64)
    day, region = np.indices((90, 2)).reshape(2, -1)
    actuals = {"date": start + day, "region": regions[region]}
    actuals["load"] = load[day, region].astype(np.int64)
    return {"morning/forecasts": forecasts, "morning/actuals": actuals}


def main() -> None:
    tables = {make.__name__: make() for make in (losses, forecasts, features, labels, stores)}
    for name, table in (tables | morning()).items():
        with (Path(__file__).parent / f"{name}.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(table)
            writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))


if __name__ == "__main__":
    main()
