"""Columns that name a model and a level or class, and columns of votes."""

import numpy as np
import pytest

from recexp_cli.data.classes import encode_class
from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers import open_log
from recexp_cli.readers.transforms.parts.names import parse_class_columns, parse_quantile_columns


@pytest.fixture
def read(tmp_path):
    def read(text, parts, **flags):
        (tmp_path / "log.csv").write_text(text)
        messages = []
        options = ReadOptions(
            target="y", components=parts, target_is_label=parts == "classes", **flags
        )
        log = open_log([str(tmp_path / "log.csv")], options, messages.append)
        return log.schema, np.vstack([batch.values for batch in log.batches]), " ".join(messages)

    return read


@pytest.mark.parametrize(
    ("names", "model", "levels"),
    [
        ("a_b_q0.10 a_b_q.5 a_b_q0.30000000000000004", "a_b", "0.1 0.5 0.3"),
        ("m_q05 m_q50 m_q97.5", "m", "0.05 0.5 0.975"),
        ("m_p05 m_P50 m_p90", "m", "0.05 0.5 0.9"),
        ("m_q1e-05 m_ql0.9", "m", "0.00001 0.9"),
        ("Auto-ETS Auto-ETS-lo-95 Auto-ETS-hi-80.0", "Auto-ETS", "0.5 0.025 0.9"),
        ("N-median N-lo-99.7", "N", "0.5 0.0015"),
        ("GPT-q-10 GPT-q-90", "GPT", "0.1 0.9"),
    ],
)
def test_levels_in_names(names, model, levels):
    assert list(parse_quantile_columns(names.split(), "").values()) == [
        (model, item) for item in levels.split()
    ]


@pytest.mark.parametrize(
    ("names", "outcome", "expected"),
    [
        ("rf_a rf_b rf_big_a rf_big_b", None, "rf:a rf:b rf_big:a rf_big:b"),
        ("m_hot m_very_hot n_hot n_very_hot", None, "m:hot m:very_hot n:hot n:very_hot"),
        ("m_c_0 m_c_1 n_c_0 n_c_1", "1", "m_c:0 m_c:1 n_c:0 n_c:1"),
        ("m_c_0 m_c_1 n_c_0 n_c_1", "c_1", "m:c_0 m:c_1 n:c_0 n:c_1"),
        ("m_a m_b n_a n_b n_c store_id", "a", "m:a m:b n:a n:b n:c"),
    ],
)
def test_classes_in_names(names, outcome, expected):
    assert [
        ":".join(pair) for pair in parse_class_columns(names.split(), outcome).values()
    ] == expected.split()


NIXTLA = "ds,y,A,A-lo-80,A-hi-80,B,B-median,B-hi-80,price\n1,0,2,1,3,99,5,6,99\n"


def test_levels_of_each_model_are_contiguous(read):
    schema, values, messages = read(NIXTLA, "quantiles")
    assert (schema.names, schema.components, schema.labels) == (
        ("A", "B"),
        ("0.1", "0.5", "0.9"),
        ("ds",),
    )
    np.testing.assert_array_equal(values, [[1, 2, 3, np.nan, 5, 6]])
    assert "left out B, price" in messages


@pytest.mark.parametrize("flags", [{"drop": ("A",)}, {"columns": ("B",)}, {"drop": ("A*",)}])
def test_flags_may_name_a_model(read, flags):
    schema, values, _ = read(NIXTLA, "quantiles", **flags)
    assert (schema.names, values.tolist()) == (("B",), [[5, 6]])


def test_whole_numbers_are_votes_even_under_names_with_underscores(read):
    schema, values, _ = read("y,pred_a,pred_b\n10,2.0,10\n2,NA,2\n", "classes")
    assert (schema.votes, schema.components) == (True, ("2", "10"))
    two, ten = encode_class("2"), encode_class("10")
    np.testing.assert_array_equal(values, [[two, ten], [np.nan, two]])


def test_certainties_are_probabilities_when_named_after_the_target_s_classes(read):
    schema, _, _ = read("y,m_0,m_1\nYes,0,1\n", "classes")
    assert (schema.votes, schema.names, schema.components) == (False, ("m",), ("0", "1"))


def test_free_text_among_votes_is_named_and_gives_no_class(read):
    lines = "".join(f"u,u,v,word{row}x\nv,v,v,other{row}x\n" for row in range(15))
    schema, _, messages = read(f"y,a,b,subject\n{lines}", "classes")
    assert schema.components == ("u", "v")
    assert "--keep subject" in messages


def test_accents_are_normalized_and_case_differences_are_reported(read):
    schema, _, messages = read("y,a,b\ncaf\u00e9,cafe\u0301,Caf\u00e9\n", "classes")
    assert schema.components == ("Caf\u00e9", "caf\u00e9")
    assert "are two classes" in messages


def test_an_outcome_that_no_column_names_is_reported(read):
    assert "line 3: the outcome 'w'" in read("y,m_u,m_v\nu,.5,.5\nw,.5,.5\n", "classes")[2]


@pytest.mark.parametrize(
    ("text", "parts", "expected_message"),
    [
        ("y,a,b\n1,2,3\n", "quantiles", "no columns of quantiles"),
        ("y,a_q0.5,a_q1\n1,2,3\n", "quantiles", "'a_q1' is not a quantile"),
        ("y,a_q0.1,a-lo-80\n1,2,3\n", "quantiles", "both give '0.1'"),
        ("y,a,b\n1,1,0\n0,0.3,1\n", "classes", "line 3, column 'a'.*--loss log"),
        ("y,m_H,m_A\nHome,.5,.5\nAway,.5,.5\n", "classes", "none of the classes H, A"),
        ("y,m_u,m_v,n_u,n_v\nu,.5,.5,half,.5\n", "classes", "'half' is not a number"),
        ("y,home,away\n" + "H,1.8,2.2\nA,2.2,1.8\n" * 10, "classes", "turn odds into"),
        ("id,y\n1,cat\n", "classes", "no columns of votes"),
    ],
)
def test_invalid_components_are_rejected(read, text, parts, expected_message):
    with pytest.raises(RecexpError, match=expected_message):
        read(text, parts)
