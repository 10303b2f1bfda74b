"""--classes: merging probabilities and votes."""

import numpy as np
import pyarrow.csv
import pytest
from support import SAMPLES, get_weights, parse_rows, start_coprocess

from recexp_cli import merge
from recexp_cli.errors import RecexpError

TOPICS = np.array(["billing", "delivery", "returns"])
MERGERS = ["auto", "recursive", "two-level", "parallel", "blend", "none"]


@pytest.mark.parametrize("merger", MERGERS)
@pytest.mark.parametrize("loss", [None, "squared", "zero-one"])
def test_probabilities_are_mixed_by_the_weights_and_scored_by_the_loss(merger, loss):
    table = pyarrow.csv.read_csv(SAMPLES / "uncertain" / "probabilities.csv")
    given = np.column_stack(table.columns[2:]).reshape(-1, 3, 3)
    given /= given.sum(axis=2, keepdims=True)
    truth = np.array(table["topic"])[:, None] == TOPICS
    merged = merge(table, target="topic", classes=True, merger=merger, loss=loss)
    probabilities = np.column_stack([merged[f"p_{topic}"] for topic in TOPICS])
    np.testing.assert_allclose(probabilities, np.einsum("rm,rmc->rc", get_weights(merged), given))
    assert merged["prediction"].to_pylist() == TOPICS[probabilities.argmax(axis=1)].tolist()
    expected = {
        None: -np.log(probabilities[truth]),
        "squared": ((probabilities - truth) ** 2).sum(axis=1),
        "zero-one": probabilities.argmax(axis=1) != truth.argmax(axis=1),
    }
    np.testing.assert_allclose(merged["loss"], expected[loss], atol=1e-12)
    assert get_weights(merged)[50:150].mean(axis=0).argmax() == 0
    assert merger == "none" or get_weights(merged)[220:].mean(axis=0).argmax() == 1


def merge_two_models(y, first, second):
    columns = {"a": np.array(first, float), "b": np.array(second, float)}
    probabilities = {f"{m}_{c}": columns[m][:, index] for m in "ab" for index, c in enumerate("uv")}
    return merge({"y": y, **probabilities}, target="y", classes=True)


def test_a_class_with_probability_zero_has_a_finite_loss():
    merged = merge_two_models(["u", "v", "w", "u"], [[1, 0]] * 4, [[1, 0]] * 4)
    assert merged["loss"].to_pylist() == pytest.approx([0, 34.5388, 34.5388, 0], abs=1e-4)


def test_a_class_that_only_a_poor_model_allows_keeps_a_positive_probability():
    merged = merge_two_models(["u"] * 200 + ["v"], [[1, 0]] * 201, [[0.5, 0.5]] * 201)
    assert merged["loss"][-2].as_py() < 0.01
    assert merged["loss"][-1].as_py() < 7


def test_a_model_may_sleep_or_omit_a_class_with_probability_zero():
    merged = merge_two_models(["u"], [[np.nan, np.nan]], [[1, np.nan]])
    assert (merged["p_u"][0].as_py(), get_weights(merged).tolist()) == (1, [[0, 1]])


@pytest.mark.parametrize(
    ("row", "message"),
    [([0.6, 0.6], "sum to 1.2"), ([70, 30], "sum to 100"), ([1.5, -0.5], "-0.5 is no probability")],
)
def test_invalid_probabilities_are_rejected_with_row_and_model(row, message):
    with pytest.raises(RecexpError, match=f"row 2.* b: .*{message}"):
        merge_two_models(["u", "v"], [[0.5, 0.5]] * 2, [[0.5, 0.49], row])


@pytest.mark.parametrize("merger", ["auto", "recursive"])
@pytest.mark.parametrize(
    ("accuracies", "min_accuracy"), [([0.45, 0.9, 0.4], 0.88), ([0.7] * 5, 0.85)]
)
def test_votes_follow_the_best_voter_or_beat_equal_ones(merger, accuracies, min_accuracy):
    generator = np.random.default_rng(0)
    truth = generator.integers(3, size=1500)
    errors = [
        (generator.random(1500) > right) * generator.integers(1, 3, 1500) for right in accuracies
    ]
    votes = {f"v{index}": TOPICS[(truth + error) % 3] for index, error in enumerate(errors)}
    merged = merge({"y": TOPICS[truth], **votes}, target="y", classes=True, merger=merger)
    right = np.array(merged["prediction"]) == TOPICS[truth]
    np.testing.assert_array_equal(merged["loss"], ~right)
    assert right.mean() > min_accuracy
    shares = (get_weights(merged) * (np.column_stack(list(votes.values())) == "returns")).sum(
        axis=1
    )
    np.testing.assert_allclose(merged["p_returns"], shares, atol=1e-12)


def test_a_class_first_met_late_on_a_pipe_is_predicted_and_scored():
    with start_coprocess("merge", "--target", "y", "--classes", "-q") as recexp:
        recexp.send_text("y,a,b,c\ncat,cat,dog,cat\n")
        lines = [recexp.read_line(), recexp.read_line()]
        recexp.send_text("émeu,émeu,,émeu\n")
        last = parse_rows("".join([*lines, recexp.read_line()]))[-1]
    assert last["prediction"] == "émeu"
    assert [float(last[name]) for name in ("loss", "p_cat", "p_dog", "w_b")] == [0, 0, 0, 0]
