"""Lines that a training script prints."""

import random
import re

import pytest
from reading_support import (
    collect_result,
    force_chunk_size,
    generate_corruptions,
    get_expert_values,
    join_messages,
    read_contents,
    read_with_all_parsers,
)
from support import parse_column, run_recexp, start_coprocess

from recexp_cli.readers import open_log
from recexp_cli.readers.formats.printed.pairs import PairParser

A, B = [0.5, 0.25, 0.125], [2.0, 3.0, 4.0]
STYLES = [
    "step={s} a={a} b={b}",
    "INFO step: {s}/30, a: {a}, b: {b}",
    "step {s} | a {a} | b {b}",
    "epoch {s} a {a} b {b}",
    "{{'a': {a}, 'b': {b}, 'epoch': {s}}}",
    "{{'step': {s}, 'a': np.float64({a}), 'b': tensor({b}, device='cuda:0')}}",
    "2026-01-01 10:00:0{s},123 - train.py:41 - INFO - Iteration {s}, a = {a}, b = {b}",
    "[2026-01-01 10:00:0{s}] Step [{s}/9]\ta {a} (0.3)\tb {b} (0.1)\ttook 12ms",
    "10:00 | INFO | __main__:fit:42 - step:{s} a:{a} b:{b}",
    "\x1b[32mEpoch {s}\x1b[0m; a: {a}; b: {b}; 13696 tok/s",
    "Epoch {s}/3\n100/100 [====] - 16s 163ms/step - a: {a} - b: {b}",
    "Epoch {s}: 100%|██| 9/9 [00:10<00:00, 4.5it/s, a={a}, b={b}]",
    "[{s}]\ta:{a}\tb:{b}",
    "update={s} a={a} b={b}",
    "step={s} a={a}\nstep={s} b={b}",
]
PROSE = ["saving a checkpoint", "", "Found 8 images, in 2 classes.", "=====", "done: ok"]
SETTINGS = "Namespace(epoch=100, lr=0.1, b=7)\nbatch_size: 128\nnumber of parameters: 10.65M\n"


def format_lines(style, a=A, b=B):
    rows = enumerate(zip(a, b * len(a), strict=False), 1)
    return [style.format(s=step, a=a_value, b=b_value) + "\n" for step, (a_value, b_value) in rows]


@pytest.mark.parametrize("above", ["", SETTINGS], ids=["bare", "settings"])
@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_the_same_table(style, above):
    first, *rest = format_lines(style)
    result = read_contents("".join([above, first, "saving a checkpoint\n", *rest]))
    assert get_expert_values(result) == {"a": A, "b": B}
    assert next(iter(result.labels.values())) == ["1", "2", "3"]
    assert "with no values" in join_messages(result) and "no name" not in join_messages(result)


def test_other_lines_are_counted():
    result = read_contents("loading\n" + "".join(format_lines(STYLES[0])) + "\nall done\n")
    assert "skipped 2 lines with no values, from line 1, 'loading'" in join_messages(result)


def test_units_of_one_column_are_converted():
    result = read_contents("step=1 a=900ms b=2s\nstep=2 a=1.2s b=250us\n")
    assert get_expert_values(result) == {"a": [900, 1200], "b": [2000, 0.25]}


def test_a_decimal_comma_is_not_the_end_of_a_number():
    assert get_expert_values(read_contents("step=1 a=0,25 b=1,5\nstep=2 a=0,5 b=2,5\n"))["a"] == [
        0.25,
        0.5,
    ]


def test_training_and_validation_stay_apart():
    text = "".join(format_lines("Train Epoch: {s} Loss: {a}\nTest set: Loss: {b}"))
    assert get_expert_values(read_contents(text, columns=("* Loss",))) == {
        "Train Loss": A,
        "Test Loss": B,
    }
    assert get_expert_values(read_contents(text, columns=("test_loss",))) == {"test_loss": B}
    assert get_expert_values(read_contents(text, columns=("loss",))) == {"loss": A}


def test_text_may_name_the_expert():
    text = "".join(format_lines("step {s} model small loss {a}\nstep {s} model large loss {b}"))
    assert get_expert_values(read_contents(text, long=("model", "loss"))) == {
        "small": A,
        "large": B,
    }


def test_a_step_that_restarts_in_each_epoch_is_accumulated():
    lines = [f"Epoch [{e}/2], Step [{s}/20], Loss: 0.{e}{s}\n" for e in (1, 2) for s in (10, 20)]
    assert read_contents("".join(lines)).labels["Step"] == ["10", "20", "30", "40"]


def test_a_name_that_has_its_step_elsewhere_is_not_a_value_without_one():
    text = "".join(format_lines("step {s} loss {a}\nValidation results:\n  loss: {b}"))
    assert get_expert_values(read_contents(text)) == {"loss": A}


@pytest.mark.parametrize("flags", [[], ["--columns", "a,b"]], ids=["unasked", "named"])
def test_on_a_pipe_a_printed_model_and_source_are_no_rows(flags):
    above = (
        "2026-01-01 10:00:00,123 - INFO - starting\n2026-01-01 10:00:01,456 - INFO - seed 42\n"
        "  (1): Linear(in_features=4, a=8)\n  (2): Dropout(p=0.1)\n  (3): Dropout(p=0.5)\n"
        "  0%|   | 0/9 [00:00<?, ?it/s]\r 11%|#  | 1/9 [00:01<00:08, 1.0it/s]\nb = 0\n"
    )
    result = run_recexp("merge", *flags, stdin=above + "".join(format_lines(STYLES[0])))
    assert (
        result.stdout
        == run_recexp("merge", stdin="step,a,b\n" + "".join(format_lines("{s},{a},{b}"))).stdout
    )


def test_several_logs_of_several_metrics_need_one_chosen():
    assert "--columns" in read_contents(*["".join(format_lines(STYLES[0]))] * 2).error


@pytest.mark.parametrize(
    ("style", "name"),
    [("step={s} run=x{n} loss={a}", "run"), ("[x{n}] step {s} loss {a}", "prefix")],
)
def test_models_that_share_a_log_are_not_silently_mixed(style, name):
    lines = (
        format_lines(style.replace("{n}", n), values * 4) for n, values in (("1", A), ("2", B))
    )
    text = "".join(map("".join, zip(*lines, strict=True)))
    assert (
        f"Pass --long {name},loss" in run_recexp("merge", "--stream", stdin=text, status=1).stderr
    )
    assert get_expert_values(read_contents(text, long=(name, "loss"))) == {"x1": A * 4, "x2": B * 4}


def test_on_a_pipe_a_line_for_each_model_needs_the_flag():
    text = "".join(format_lines(STYLES[-1]))
    assert "Pass --stream" in run_recexp("merge", stdin=text, status=1).stderr
    assert "warning" not in run_recexp("merge", "--stream", stdin=text).stderr


def test_a_log_for_each_run(tmp_path):
    style = "iter {s}0: loss 9.5, time 13ms\nstep {s}: train loss 1.5, val loss {a}"
    for name, values in (("small", A), ("large", B)):
        (tmp_path / f"{name}.log").write_text("".join(format_lines(style, values)))
    result = run_recexp("merge", "small.log", "large.log", "--columns", "val_loss", cwd=tmp_path)
    wide = "step,small,large\n" + "".join(format_lines("{s},{a},{b}"))
    assert result.stdout == run_recexp("merge", stdin=wide).stdout


def test_a_metric_that_is_never_printed_gets_the_names_that_are():
    error = read_contents("".join(format_lines(STYLES[0])), columns=("val_loss",)).error
    assert "no line has a value of val_loss" in error and "It prints a, b" in error


@pytest.mark.parametrize(
    "line",
    [
        "epoch {s} {a} {b}",
        "Loss at step {s}: {a}",
        "epoch,{s},first,{a},second,{b}",
        "round {s} done",
    ],
)
def test_a_log_that_cannot_be_read_shows_its_line(line):
    lines = format_lines(line)
    assert lines[0].strip() in read_contents("".join(lines)).error


@pytest.mark.parametrize("line", ["step {s} losses {a} {b}", "run {s} {a} {b}", "loss: {a}, {b}"])
def test_unnamed_numbers_are_not_silently_dropped(line):
    lines = format_lines(line)
    stderr = run_recexp("merge", "--from", "logfmt", stdin="".join(lines), status=1).stderr
    assert "--columns" in stderr and lines[0].strip() in stderr


@pytest.mark.parametrize(
    "table",
    [
        "epoch: 10, lr: 0.1\nstep,a,b\n1,0.5,2\n",
        "name,a,b\nEpoch 1,0.5,2\n",
        "model a b\nfirst 0.5 2\n",
        "step site a b\n0 north 0.5 2\n",
        "Run 5\n\nsetting | a | b\nlr=0.1 | 0.5 | 2\n",
        'what a b\n"epoch 1 loss 0.5" 0.5 2\n',
    ],
)
def test_a_table_is_not_taken_for_printed_lines(table):
    for count in (1, 2, 9):
        rows = table + table.splitlines(keepends=True)[-1] * (count - 1)
        assert get_expert_values(read_contents(rows)) == {"a": [0.5] * count, "b": [2] * count}
    assert run_recexp("merge", stdin=rows).stdout.count("\n") == 10


def test_a_table_with_a_word_before_each_value_is_not_a_printed_log():
    assert get_expert_values(read_contents("site a\nnorth 0.5\nsouth 1\nnorth 2\n")) == {
        "a": [0.5, 1, 2]
    }


def test_each_line_is_answered_before_the_next_is_printed():
    with start_coprocess("merge", "-q") as process:
        process.send_text("loading 3 files\nstep=1 a=1 b=0\n")
        assert process.read_line().endswith("w_a,w_b\n") and process.read_line().startswith("1,1,")
        process.send_text("saving\nstep=2 a=1 b=0\n")
        expected = run_recexp("merge", stdin="step,a,b\n1,1,0\n2,1,0\n").stdout
        assert process.read_line() == expected.splitlines(keepends=True)[2]


@pytest.mark.parametrize("seed", range(40))
def test_random_logs_give_back_their_numbers(seed):
    rng = random.Random(seed)
    spellings = ["{:.3f}", "{!r}", "{:.2e}", "{:9.4f}", "{:.0f}"]
    style = rng.choice(
        [candidate for candidate in STYLES if "update" not in candidate and "np." not in candidate]
    )
    a, b = (
        [
            rng.choice(spellings[:4] if " a {" in style else spellings[:3]).format(rng.gauss(0, 9))
            for _ in range(40)
        ]
        for _ in "ab"
    )
    lines = [
        line + rng.choice(PROSE) + "\n" for line in format_lines(style.replace("0{s}", "00"), a, b)
    ]
    with force_chunk_size(rng.choice([7, 100, 1 << 20])):
        values = get_expert_values(read_contents("".join(lines)))
    assert values == {"a": list(map(float, a)), "b": list(map(float, b))}


@pytest.mark.parametrize("style", STYLES)
def test_damaged_logs_never_crash_nor_name_an_expert_after_a_number(style):
    for content in generate_corruptions("".join(format_lines(style, A * 2, B * 2)).encode(), 40):
        for format in (None, "logfmt"):
            result = read_contents(content, format=format)
            assert result.error or not any(re.fullmatch(r"[\d.]+", name) for name in result.names)


def test_the_pattern_cache_does_not_change_results():
    rng, reader = random.Random(0), PairParser()
    words = [
        "step",
        "a",
        "e1",
        "val loss",
        "=",
        ": ",
        " ",
        " | ",
        ",",
        "ms",
        "/",
        "[",
        "]",
        "'",
        "nan",
    ]
    for _ in range(300):
        parts = rng.choices([*words, "#", "#", "#", " #", "=#"], k=rng.randint(1, 12))
        for _ in range(20):
            numbers = [rng.choice(["1", "23", "0.5", "-4.25", "1e-05"]) for _ in parts]
            line = "".join(part.replace("#", n) for part, n in zip(parts, numbers, strict=True))
            (form, cells), (fresh, same) = reader.parse_line(line), PairParser().parse_line(line)
            assert (form.pairs, cells) == (fresh.pairs, same), line


def test_a_count_among_the_settings_is_no_heading():
    rows = "".join(f"{5 * index} {{'a': {a}}}\n" for index, a in enumerate(A, 1))
    result = read_contents('Settings:\n    "epoch": 0,\n    "seed": 3\n' + rows)
    assert (get_expert_values(result), result.labels) == ({"a": A}, {"round": ["5", "10", "15"]})


def test_a_log_that_first_prints_a_table(tmp_path):
    counts = "".join(f"| class{n} | {n + 7} |\n" for n in range(30))
    steps = "".join(
        f"iter: {step}  a: {a}  b: {b}\n" for step, a, b in zip("123", A, B, strict=True)
    )
    (tmp_path / "log.txt").write_text(f"Loading the data\nIt has these classes\n{counts}{steps}")
    rows = run_recexp("merge", tmp_path / "log.txt", "--columns", "a").stdout
    assert parse_column(rows, "loss").tolist() == A


def test_skipped_lines_are_reported_once_for_all_files(tmp_path):
    for name in ("small", "large"):
        (tmp_path / name).write_text(f"Starting {name}\nstep=1 loss=2\nstep=2 loss=1\n")
    assert run_recexp("merge", "small", "large", cwd=tmp_path).stderr.count("no values") == 1


STEP_LINES = "".join(f"step {step} | loss {a}\n" for step, a in enumerate(A, 1))
BOX = """\
------------------------------------
| rollout/           |             |
|    ep_rew_mean     | {a}         |
| time/              |             |
|    fps             | 812         |
|    total_timesteps | {s}048      |
| train/             |             |
|    loss            | {b}         |
------------------------------------"""


@pytest.mark.parametrize("columns", [(), ("loss",)])
@pytest.mark.parametrize(
    "preamble",
    [
        "tokens in a batch: 16,384\nfound 65 symbols (in data/meta.pkl)\nparameters: 10.65M\n",
        "60000\n",
        "50000 10000\n128 28\n",
        '{"lr": 0.001, "layers": 12}\n',
        "[1, 2, 3]\n",
        "loss\tcross entropy\noptimizer\tadam\n",
        "name,size\ntrain,500\ntest,100\n",
        'He said "start\n',
    ],
)
def test_a_preamble_that_resembles_another_format(preamble, columns):
    result = read_with_all_parsers(preamble + STEP_LINES, columns=columns)
    assert get_expert_values(result) == {"loss": A}


def test_a_preamble_on_a_pipe():
    for preamble in ("60000\n", '{"lr": 0.001}\n'):
        with start_coprocess("merge", "-q", "--columns", "loss") as process:
            process.send_text(preamble)
            process.send_text("step 1 | loss 0.5\nstep 2 | loss 0.25\n")
            assert process.read_line().endswith("w_loss\n") and process.read_line().startswith(
                "1,1,"
            )


@pytest.mark.parametrize(
    ("preamble", "style", "names"),
    [
        ("", "[{s}]\tvalidation_0-rmse:{a}", ["validation_0-rmse"]),
        ("Start\tnow\n", "[{s}]\ttrain-mae:{a}\teval-mae:{b}", ["train-mae", "eval-mae"]),
        ("", "[{s}]\tvalid_0's l2: {a}", ["valid_0's l2"]),
        (
            "[LightGBM] [Info] Total Bins 510\n[LightGBM] [Info] Start training from score 0.5\n",
            "[LightGBM] [Warning] No further splits with positive gain, best gain: -inf\n"
            "[{s}]\ttraining's l2: {a}\tvalid_1's l2: {b}",
            ["training's l2", "valid_1's l2"],
        ),
        ("", "{s}:\tlearn: {a}\ttest: {b}\ttotal: 51ms\tremaining: 5.1s", ["learn", "test"]),
    ],
)
def test_boosting_logs(preamble, style, names, tmp_path):
    (path := tmp_path / "log").write_text(preamble + "".join(format_lines(style)))
    result = collect_result(open_log, [str(path)])
    assert get_expert_values(result) == dict(zip(names, (A, B), strict=False))
    assert result.labels == {"round": ["1", "2", "3"]}


@pytest.mark.parametrize("text_format", [None, "logfmt"])
@pytest.mark.parametrize("name", ["ep_rew_mean", "rollout/ep_rew_mean"])
def test_stable_baselines_boxes(name, text_format):
    text = "Using cpu device\nWrapping the env in a DummyVecEnv.\n" + "".join(format_lines(BOX))
    result = read_with_all_parsers(text, columns=(name, "train/loss"), format=text_format)
    assert get_expert_values(result) == {name: A, "train/loss": B}
    assert result.labels == {"time/total_timesteps": ["1048", "2048", "3048"]}
    assert result.places == ["line 11", "line 20", "line 29"]


def test_a_name_in_two_sections_of_a_box_is_ambiguous():
    text = "".join(format_lines(BOX.replace("ep_rew_mean", "loss")))
    assert "rollout/loss or train/loss" in read_contents(text, columns=("loss",)).error


def test_a_ruled_table_is_not_a_box():
    text = "-------\n| site | a |\n-------\n| north | 0.5 |\n| south | 2 |\n-------\n"
    assert get_expert_values(read_contents(text)) == {"a": [0.5, 2]}


def test_undecodable_bytes_matter_only_in_names():
    text = "entraînement\n" + STEP_LINES
    assert get_expert_values(read_with_all_parsers(text.encode("cp1252"))) == {"loss": A}
    assert "--encoding" in read_contents(text.replace("loss", "coût").encode("cp1252")).error


@pytest.mark.parametrize(
    "noise",
    ["x" * 300_000, "7" * 300_000, "a/" * 150_000, "k=v " * 50_000],
    ids=["letters", "digits", "path", "repeated name"],
)
def test_long_words_and_repeated_names_are_parsed(noise):
    """At these sizes, quadratic parsing takes many minutes."""
    form, cells = PairParser().parse_line(f"step=1 loss=0.5 {noise}")
    assert ([pair.name for pair in form.pairs[:2]], cells[:2]) == (["step", "loss"], ("1", "0.5"))
