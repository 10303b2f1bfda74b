"""One file for each model, where only some of them hold the outcome."""

from support import parse_column, run_recexp


def merge_files(directory, first, second, *flags, status=0):
    (directory / "a.csv").write_text(first)
    (directory / "b.csv").write_text(second)
    return run_recexp(
        "merge", "a.csv", "b.csv", "--target", "y", *flags, cwd=directory, status=status
    )


def test_they_are_joined_on_the_step(tmp_path):
    result = merge_files(
        tmp_path, "step,p\n2,7\n1,5\n", "step,y,p\n1,1,1\n2,2,2\n", "--names", "A,B"
    )
    assert "warning" not in result.stderr
    assert float(parse_column(result.stdout, "loss")[0]) == 4
    assert float(parse_column(result.stdout, "w_B")[1]) > 0.5


def test_pairing_by_row_is_a_warning(tmp_path):
    result = merge_files(tmp_path, "date,p\n2030-01-01,5\n2030-01-02,7\n", "y,p\n1,1\n2,2\n")
    assert "warning: a.csv shares no key with b.csv and has no 'y'" in result.stderr
    assert float(parse_column(result.stdout, "loss")[0]) == 4


def test_one_of_them_must_hold_it(tmp_path):
    assert "a.csv has no column 'y'" in merge_files(tmp_path, "p\n1\n", "p\n2\n", status=2).stderr


def test_parts_of_one_series_must_all_hold_it(tmp_path):
    result = merge_files(tmp_path, "p,q\n1,2\n", "y,p,q\n1,1,2\n", status=2)
    assert "a.csv has no column 'y'" in result.stderr


def test_files_with_several_forecasts_of_the_same_outcomes_need_a_choice(tmp_path):
    first, second = (
        "step,y,u,v\n"
        + "".join(
            f"{n},{n * 7 % 13},{n * 7 % 13 + error * (-1) ** n},{n * 7 % 13 - n % 3 * error}\n"
            for n in range(12)
        )
        for error in (0.25, 0.75)
    )
    assert "several forecasts: u, v" in merge_files(tmp_path, first, second, status=1).stderr
    result = merge_files(tmp_path, first, second, "--columns", "u")
    assert parse_column(result.stdout, "prediction")[0] == 0.5


def test_files_without_keys_must_have_as_many_rows(tmp_path):
    first, second = "step,y,p\n1,1,1\n2,2,2\n", "y,p\n1,3\n"
    assert "1 rows against 2" in merge_files(tmp_path, first, second, status=1).stderr
