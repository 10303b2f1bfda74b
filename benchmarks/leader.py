"""Measures false changes and the delay of `--pick leader`, for the table in docs/picks.md."""

import numpy as np
from scipy.signal import lfilter

from recexp_cli import merge

STREAM_COUNT, ROUNDS, WARM_UP = 40, 10_000, 500


def make_noise(seed, correlation):
    """Return AR(1) noise with variance 1 for four experts."""
    noise = np.random.default_rng(seed).normal(size=(ROUNDS + 1000, 4))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[1000:]


def get_actions(losses, pick):
    table = dict(zip("abcd", losses.T, strict=True))
    return np.array(merge(table, columns=list("abcd"), pick=pick)["action"].to_pylist())


def count_changes(actions):
    return np.count_nonzero(actions[1:] != actions[:-1])


def measure_delay(noise, gap):
    """Return the rounds that b needs to take the lead from a, after they swap at the midpoint."""
    means = -gap * np.eye(4)[:2].repeat(ROUNDS // 2, axis=0)
    is_found = get_actions(noise + means, "leader")[ROUNDS // 2 :] == "b"
    return is_found.argmax() if is_found.any() else np.inf


def main():
    for correlation in (0, 0.5, 0.9, 0.99):
        streams = [make_noise(seed, correlation) for seed in range(1000, 1000 + STREAM_COUNT)]
        actions = [get_actions(noise, "leader") for noise in streams]
        early = np.mean([count_changes(picked[: WARM_UP + 1]) for picked in actions])
        late = np.mean([count_changes(picked[WARM_UP:]) for picked in actions])
        best = np.mean([count_changes(get_actions(noise, "best")) for noise in streams])
        delays = [np.median([measure_delay(noise, gap) for noise in streams]) for gap in (0.5, 2)]
        cells = f"{early:.1f} | {late:.2f} | {best:,.0f} | {delays[0]:,.0f} | {delays[1]:,.0f}"
        print(f"| {correlation} | {cells} |")


if __name__ == "__main__":
    main()
