"""Column roles, and pivots of long tables and of several files."""

import pytest
from reading_support import read_contents, read_paths, read_with_all_parsers

TABLE = "Step,site,val_a,val_b,val_b__MIN,train,w\n1,x,1,2,3,4,5\n"
LONG = "run,key,step,value\nb,loss,10,4\nb,loss,9,3\na,loss,9,1\na,loss,11,2\n"


@pytest.mark.parametrize(
    ("flags", "names", "labels"),
    [
        ({}, "val_a val_b train w", "Step site"),
        ({"target": " W "}, "val_a val_b train", "Step site"),
        ({"columns": ("VAL_*",)}, "val_a val_b", "Step site"),
        ({"columns": ("*",), "target": "w"}, "val_a val_b train", "Step site"),
        ({"columns": ("*__MIN",)}, "val_b__MIN", "Step site"),
        ({"columns": ("train", "step")}, "train Step", "site"),
        ({"drop": ("val*", "site")}, "train w", "Step"),
        ({"keep": ("train",), "index": "w"}, "val_a val_b", "Step site train w"),
        ({"keep": ("train",), "columns": ("train",)}, "train", "Step site train"),
        ({"by": ("w",), "where": (("train", "4.0"),)}, "val_a val_b", "Step site w"),
    ],
)
def test_flags_choose_the_roles(flags, names, labels):
    result = read_contents(TABLE, **flags)
    assert (result.names, list(result.schema.labels)) == (names.split(), labels.split())
    assert len(result.values) == 1


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("last,trend,day,week,period,lr\n1,1,1,1,1,1\n", "last trend day week period lr"),
        ("date,week,day\n2026-03-01,17,930\n", "week day"),
        ("day,index,batch,lr_sgd\n1,0.01,0.5,1\n", "index batch lr_sgd"),
        ("index,Step No,Relative Time (Process),lr-Adam,a\n0,1,0.5,0.1,1\n", "a"),
        ("year,month,day,a\n2026,3,1,0.5\n", "a"),
        ("t,trainer/global_step,_runtime,run_id,learning_rate,a\n5,1,1,1,1,1\n", "a"),
        ("a,b,note\n1,,\n", "a b"),
        (",,a,,b\n1,1,1,1,1\n", "a e4 b"),
    ],
)
def test_counters_are_labels_and_nothing_else_is(content, names):
    assert read_contents(content).names == names.split()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"columns": ("trian",)}, "Did you mean 'train'?"),
        ({"drop": ("test_*",)}, "no column 'test_*' for --drop"),
        ({"target": "w", "index": "w"}, "both name"),
        ({"target": "w", "columns": ("w",)}, "both name"),
        ({"keep": ("w",), "drop": ("w",)}, "both name"),
        ({"where": (("site", "z"),)}, "'site' has x"),
    ],
)
def test_flags_that_match_nothing_or_conflict(flags, words):
    assert words in read_contents(TABLE, **flags).error


def test_case_decides_only_between_names_that_differ_in_it():
    assert read_contents("ab,AB\n1,2\n", columns=("AB",)).values == [[2]]
    assert "could be any of" in read_contents("ab,AB\n1,2\n", columns=("Ab",)).error


def test_features_and_classes():
    content = "hour,colour,y\n1,red,cat\n,,\n2,blue,\n3,red, none\n"
    flags = {"target": "y", "target_is_label": True}
    result = read_with_all_parsers(
        content, values="any features", columns=("hour", "colour"), **flags
    )
    assert (result.values, result.schema.text_features) == ([[1], [2], [3]], ("colour",))
    assert result.targets == ["cat", None, "none"]
    symbols = read_with_all_parsers("y\nA\nB\n", values="features", **flags)
    assert (symbols.values, symbols.targets) == ([[], []], ["A", "B"])


def test_clip_leaves_the_target():
    result = read_contents("y,a\n1,1\n,0\ninf,0\n", target="y", clip=(0.25, 0.75))
    assert (result.values, result.targets) == ([[0.75], [0.25]], [1, None])
    assert "line 4" in result.error


def test_where_skips_rows_before_reading_their_numbers():
    result = read_with_all_parsers("k,a\nx,1\ny,word\nz,2\n", where=(("k", "x"), ("k", "z")))
    assert (result.values, result.places) == ([[1], [2]], ["line 2", "line 4"])


def test_long_rows_are_matched_on_the_step_in_its_order():
    result = read_with_all_parsers(LONG, long=("run", "value"))
    assert (result.names, result.labels) == (["b", "a"], {"step": ["9", "10", "11"]})
    assert result.values == [[3, 1], [4, None], [None, 2]]
    assert read_contents(LONG, long=("run", "value"), drop=("b",)).names == ["a"]
    assert read_contents(LONG, long=("run", "value"), columns=("a",)).values == [[1], [None], [2]]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("a,accuracy,12,0.5\n", "several metrics|--where key=loss"),
        ("a,loss,9.0,7\n", "line 6|'a'|second value|line 4"),
        ("a,loss,,7\n", "line 6|'step' is empty"),
        (",loss,12,7\n", "line 6|'run' is empty"),
    ],
)
def test_long_rows_are_never_blended(more, words):
    error = read_contents(LONG + more, long=("run", "value")).error
    assert all(word in error for word in words.split("|")), error


def test_long_rows_can_be_filtered():
    flags = {"long": ("run", "value")}
    assert read_contents(LONG + "a,acc,9,7\n", where=(("key", "loss"),), **flags) == read_contents(
        LONG, **flags
    )
    splits = "run,split,step,value\na,train,1,1\na,val,1,2\n"
    assert "--where split=train" in read_contents(splits, **flags).error


def test_long_forecasts_of_several_series():
    content = "shop,ds,model,p,y\n" + "".join(
        f"{shop},2026-03-0{day},{model},{day + index},{day * 10}\n"
        for index, model in enumerate("ab")
        for shop in "xz"
        for day in (2, 1)
    )
    flags = {"long": ("model", "p"), "by": ("shop",), "target": "y"}
    result = read_contents(content, **flags)
    assert result.values == [[1, 2], [1, 2], [2, 3], [2, 3]]
    assert (result.labels["shop"], result.targets) == (list("xzxz"), [10, 10, 20, 20])
    assert "target" in read_contents(content + "x,2026-03-01,c,1,99\n", **flags).error


def test_the_target_may_be_one_of_the_long_names():
    result = read_contents("step,n,v\n1,y,5\n1,a,7\n", long=("n", "v"), target="y", clip=(0, 1))
    assert (result.values, result.targets) == ([[1]], [5])


def test_long_rows_with_no_step_must_pair_up():
    assert read_contents("n,v\na,1\nb,2\na,3\nb,4\n", long=("n", "v")).values == [[1, 2], [3, 4]]
    assert "--index" in read_contents("n,v\na,1\nb,2\na,3\n", long=("n", "v")).error


def test_one_file_for_each_expert():
    result = read_contents("epoch,step,loss\n0,1,1\n0,2,\n0,2,2\n", "Step,Value\n2,3\n3,4\n")
    assert (result.names, result.values) == (["a", "b"], [[1, None], [2, 3], [None, 4]])
    assert read_contents("1.5\n2\n", "3\n").values == [[1.5, 3], [2, None]]
    assert read_contents("time,v\n1,1\n", "time,v\n2,3\n").values == [[1], [3]]
    assert (
        "no two experts" in read_contents("time,v\n1,1\n", "time,v\n2,3\n", names=("a", "b")).error
    )
    assert "--index" in read_contents("step,v\n1,1\n", "epoch,v\n1,1\n").error
    assert "--columns" in read_contents("step,v\n1,1\n", "step,v,w\n1,1,1\n").error


def test_files_with_one_name_are_named_by_their_directories(tmp_path):
    paths = [tmp_path / run / "metrics.csv" for run in ("small", "large")]
    for path in paths:
        path.parent.mkdir()
        path.write_text("step,loss\n1,1\n")
    assert read_paths(*paths).names == ["small", "large"]


def test_other_files_follow_one_another():
    result = read_contents(
        "step,a,b\n1,1,2\n", "B;A;step\n4;3;2\n", '{"step": 3, "a": 5, "b": 6}\n'
    )
    assert (result.values, result.labels) == ([[1, 2], [3, 4], [5, 6]], {"step": list("123")})
    for second, words in [("a,b,c\n1,2,3\n", "has a column 'c'"), ("a\n1\n", "no column 'b'")]:
        result = read_contents("a,b\n1,2\n", second)
        assert result.values == [[1, 2]] and words in result.error
    assert "b, line 2, column 'b'" in read_contents("a,b\n1,2\n", "b,a\nx,1\n").error
