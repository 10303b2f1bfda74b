"""Without a C compiler the same source runs, and must give the same answers."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES, TIMEOUT

import recexp_cli

SCRIPT = """
import pickle, sys, tempfile, warnings
sys.modules["cython"] = None  # A user need not have it.
import pyarrow.csv
from recexp_cli import merge
from recexp_cli.aggregation import rule

warnings.simplefilter("error")
runs = [("losses", {"merger": m}) for m in ("recursive", "two-level", "parallel", "blend")]
runs += [(n, o | {"tuning": "paper", "loss_range": (0, 2)}) for n, o in runs[:3]]
runs += [("losses", {"learner": name, "switches": 2, "delay": 2, "block": 2, "seed": 2**62})
         for name in ("adahedge", "fixed-share", "uniform", "leader")]
runs += [("losses", {"learner": "hedge", "loss_range": (0, 2), "merger": "reset", "period": 7})]
runs += [("forecasts", {"target": "temperature", "loss": loss})
         for loss in ("squared", "absolute", "percentage", "pinball:0.2")]
runs += [("losses", {"merger": "auto"})]
runs += [("forecasts", {"target": "temperature", "merger": "auto", "loss": loss, "delay": 1})
         for loss in ("squared", "pinball:0.2")]
runs += [("features", {"target": "y", "learner": name}) for name in ("mean", "ogd", "ridge")]
runs += [("labels", {"target": "label", "learner": name}) for name in ("kt", "logistic")]
runs += [("forecasts", {"target": "temperature", "interval": (50, 90), "delay": 1})]
runs += [(f"uncertain/{name}", {"target": target, flag: True, "merger": "auto", "delay": 1})
         for name, target, flag in (("quantiles", "admissions", "quantiles"),
                                    ("probabilities", "topic", "classes"),
                                    ("votes", "topic", "classes"))]
runs += [("losses", {"learner": "boa", "pick": "sticky"}),
         ("losses", {"learner": "ml-prod", "switch_cost": 0.1}),
         ("forecasts", {"target": "temperature", "learner": "median", "loss": "math:hypot"})]
results = [merge(pyarrow.csv.read_csv(f"{sys.argv[1]}/{name}.csv")[:40], **options).to_pydict()
           for name, options in runs]
mornings = pyarrow.csv.read_csv(f"{sys.argv[1]}/morning/forecasts.csv")
actuals = pyarrow.csv.read_csv(f"{sys.argv[1]}/morning/actuals.csv")
keys = {"by": ["region", "horizon"], "index": "date", "issued": "made"}
for options in ({"merger": "auto", "pool": True}, {"learner": "ridge"}):
    with tempfile.TemporaryDirectory() as directory:
        for day in (0, 4):
            rows, known = mornings[6 * day : 6 * day + 24], actuals[: 2 * day + 8]
            done = merge(rows, actuals=known, state=f"{directory}/s", **keys, **options)
            results.append(done.slice(0, 10).to_pydict())
pickle.dump((rule.__file__, results), sys.stdout.buffer)
"""


def run_script_in(directory):
    command = [sys.executable, "-c", SCRIPT, SAMPLES]
    process = subprocess.run(command, cwd=directory, capture_output=True, timeout=TIMEOUT)
    assert process.returncode == 0, process.stderr.decode()
    return pickle.loads(process.stdout)


def copy_source(directory):
    built = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(recexp_cli.__file__).parent, directory / "recexp_cli", ignore=built)


def test_a_long_run_says_why_it_was_slow(tmp_path):
    copy_source(tmp_path)
    command = [sys.executable, "-m", "recexp_cli", "merge", "--merger", "none"]
    for rows, is_long in ((10, False), (1000, True)):
        text = "a,b,c,d,e,f,g,h,i,j\n" + "1,2,3,4,5,6,7,8,9,0\n" * rows
        process = subprocess.run(command, input=text, cwd=tmp_path, capture_output=True, text=True)
        assert (process.returncode, "C compiler" in process.stderr) == (0, is_long)


def test_the_source_alone_gives_the_compiled_answers(tmp_path):
    core, compiled = run_script_in(tmp_path)
    if core.endswith(".py"):
        pytest.skip("this installation has no compiled core to compare with")
    copy_source(tmp_path)
    core, plain = run_script_in(tmp_path)
    assert core.endswith(".py")
    for expected, actual in zip(compiled, plain, strict=True):
        for name, cells in expected.items():
            if isinstance(cells[-1], float):
                actual_text, expected_text = np.array(actual[name], float), np.array(cells, float)
                np.testing.assert_allclose(actual_text, expected_text, rtol=1e-9, atol=1e-12)
            else:
                assert actual[name] == cells


def test_an_older_processor_gets_exactly_the_same_answers(tmp_path):
    core, wide = run_script_in(tmp_path)
    if Path(core).parent.name != "avx2":
        pytest.skip("this installation runs only the build for every processor")
    copy = shutil.copytree(Path(recexp_cli.__file__).parent, tmp_path / "recexp_cli")
    for built in (copy / "aggregation" / "avx2").glob("*.so"):
        built.unlink()
    core, narrow = run_script_in(tmp_path)
    assert (Path(core).parent.name, Path(core).suffix) == ("aggregation", ".so")
    assert narrow == wide
