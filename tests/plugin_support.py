"""Helpers that run plugins."""

from support import CASES, format_csv, run_recexp

from recexp_cli import merge

PLUGINS = CASES / "plugins" / "learners.py"
STEPS = format_csv(y=[1, 2, 3, 4] + [0] * 60 + [9] * 60)


def get_plugin_spec(name):
    return f"{PLUGINS}:{name}"


def run_with_learner(learner, *flags, **options):
    return run_recexp(
        "merge", "-q", "--target", "y", "--learner", learner, *flags, stdin=STEPS, **options
    )


def compute_mean_loss(table, **options):
    return merge(table, **options)["loss"].to_numpy().mean()
