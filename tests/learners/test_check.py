"""`recexp learners --check`."""

import pytest
from plugin_support import get_plugin_spec
from support import SAMPLES, run_recexp


@pytest.mark.parametrize(
    "spec",
    [
        *(line.split()[0] for line in run_recexp("learners").stdout.splitlines()),
        *map(
            get_plugin_spec, ["Mean", "Cheapest", "Commonest", "scaled_logistic", "fitted_pipeline"]
        ),
        *map(get_plugin_spec, ["Exponential", "ScoresObjects", "ScoresWords"]),
        "sklearn.linear_model:SGDClassifier",
        f"{SAMPLES / 'my_learner.py'}:NearestMean",
    ],
)
def test_good_learners_pass_every_check(spec):
    assert run_recexp("learners", "--check", spec).stdout.count("ok ") == 5


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("GivesNan", "it runs and predicts"),
        ("ForgetsToReturn", "it runs and predicts"),
        ("NeverLearns", "it runs and predicts"),
        ("ScoresNothing", "it runs and predicts"),
        ("SharesState", "fresh copies share no state"),
        ("LearnsInPredict", "predicting does not learn"),
        ("LearnsInWeights", "predicting does not learn"),
        ("ChangesInputs", "inputs are not changed"),
        ("Unsaveable", "state can be saved"),
    ],
)
def test_each_check_catches_its_fault_alone(name, check):
    report = run_recexp("learners", "--check", get_plugin_spec(name), status=1).stdout
    assert f"FAILED  {check}" in report
    assert report.count("FAILED") == 1
