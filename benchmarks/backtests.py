"""Print how `auto` does on backtests, most of them of many short series, as Markdown tables.

    python benchmarks/backtests.py DATA_DIRECTORY

The directory holds `backtests/rivals.csv`, with the columns `name`, `flags`, `pool` and `scaled`,
and the rivals' squared errors as ratios to the plain mean's. Each name has a table NAME.parquet of
`series`, `issued`, `time`, `y`, perhaps `horizon`, and the forecasts. Where `scaled` is true, a
ratio is taken for each series, and those are averaged geometrically.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import print_ratios
from uncertainty import run_merge

KEYS = ["series", "issued", "time", "horizon", "y"]
RIVALS = {
    "median": "median",
    "mlpoly": "ML-Poly",
    "caruana": "greedy selection",
    "best_rival": "best of 14",
}


def compute_loss_ratio(recexp_ratios: Any, rival_ratios: Any, series: Any, scaled: bool) -> float:
    if not scaled:
        return float(recexp_ratios.sum() / rival_ratios.sum())
    each = recexp_ratios.groupby(series).sum() / rival_ratios.groupby(series).sum()
    return float(np.exp(np.log(each[np.isfinite(each) & (each > 0)]).mean()))


def compute_interval_scores(rows: Any, outcomes: Any) -> Any:
    outside = (rows.lower_90 - outcomes).clip(lower=0) + (outcomes - rows.upper_90).clip(lower=0)
    return rows.upper_90 - rows.lower_90 + 20 * outside


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", metavar="DATA_DIRECTORY", type=Path)
    directory = parser.parse_args().directory / "backtests"
    losses, bands = {}, {}
    for case in pd.read_csv(directory / "rivals.csv").to_dict("records"):
        path = directory / f"{case['name']}.parquet"
        table, flags = pd.read_parquet(path), f"{case['flags']} --merger auto --interval 90"
        apart = run_merge(path, flags).to_pandas()
        recexp_ratios = run_merge(path, f"{flags} --pool").to_pandas() if case["pool"] else apart
        plain = (table.drop(columns=KEYS, errors="ignore").mean(axis=1) - table.y) ** 2
        result = [
            compute_loss_ratio(rows.loss, plain, table.series, case["scaled"])
            for rows in (recexp_ratios, apart)
        ]
        losses[case["name"]] = result + [case[rival] for rival in RIVALS]
        if case["pool"] and (both := apart.lower_90.notna()).any():
            inside = table.y.between(recexp_ratios.lower_90, recexp_ratios.upper_90)[
                recexp_ratios.lower_90.notna()
            ]
            scores = [
                compute_interval_scores(rows, table.y)[both] for rows in (recexp_ratios, apart)
            ]
            bands[case["name"]] = [
                inside.mean(),
                compute_loss_ratio(*scores, table.series, case["scaled"]),
            ]
    title = "Squared error as a ratio to the plain mean's:"
    print_ratios(title, ["auto", "auto, no pool", *RIVALS.values()], losses)
    title = "`--pool --interval 90`:"
    print_ratios(title, ["coverage", "interval score / unpooled"], bands, summarised=False)


if __name__ == "__main__":
    main()
