"""Helpers that run `evaluate`, read its results and generate its inputs."""

import json
from statistics import NormalDist

import numpy as np
from support import run_recexp

import recexp_cli


def run_evaluate(*args, stdin=None):
    return json.loads(run_recexp("evaluate", *args, "--json", stdin=stdin).stdout)


def run_merge_summary(*args, stdin=None):
    return json.loads(
        run_recexp("merge", *args, "-o", "/dev/null", "--summary", "-", stdin=stdin).stdout
    )


def get_scores(result):
    return {score["name"]: score for score in result["methods"] + result["oracles"]}


def get_tied_methods(result):
    return {score["name"] for score in result["methods"] if score["tied_with_best"]}


def get_untimed_scores(result):
    return {name: score | {"seconds": None} for name, score in get_scores(result).items()}


def compute_mean_loss(table, **options):
    return np.nanmean(recexp_cli.merge(table, **options)["loss"].to_numpy())


def make_forecasts(rounds=300, seed=0):
    """Return `rounds` rows in which `a` is the best forecast in the first half, and `b` in the
    second.
    """
    generator = np.random.default_rng(seed)
    y, late = generator.normal(50, 5, rounds), np.arange(rounds) >= rounds // 2
    errors = generator.normal(0, [np.where(late, 4, 1), np.where(late, 1, 4), np.full(rounds, 3)])
    return {"y": y, **dict(zip("abc", y + errors, strict=True))}


def make_quantile_forecasts(rounds=400):
    """Return `rounds` rows of three unbiased quantile models.

    The intervals of `bold` have half the correct width.
    """
    generator = np.random.default_rng(0)
    centre = generator.normal(20, 5, rounds)
    return {"y": centre + generator.normal(size=rounds)} | {
        f"{model}_q{level}": centre + width * NormalDist().inv_cdf(level)
        for model, width in (("timid", 3), ("honest", 1), ("bold", 0.5))
        for level in (0.05, 0.25, 0.5, 0.75, 0.95)
    }
