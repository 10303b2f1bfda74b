"""NumPy .npy and .npz files."""

import io

import numpy as np
import pytest
from reading_support import generate_corruptions, get_expert_values, join_messages, read_contents
from support import run_recexp

LOSSES = np.array([[0.5, 2], [0.25, 3], [0.125, 4]])
A, B = LOSSES.T.tolist()


def save_arrays(*arrays, **named):
    file = io.BytesIO()
    np.savez_compressed(file, **named) if named else np.save(file, *arrays)
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2"])
@pytest.mark.parametrize("order", "CF")
def test_a_matrix_has_a_column_for_each_expert(dtype, order):
    assert get_expert_values(read_contents(save_arrays(LOSSES.astype(dtype, order)))) == {
        "e1": A,
        "e2": B,
    }


def test_names_come_from_keys_fields_an_array_of_text_or_the_flag():
    for result in (
        read_contents(save_arrays(step=[1, 2, 3], x=A, y=B, seed=7)),
        read_contents(save_arrays(np.rec.fromarrays([A, B], names="x,y"))),
        read_contents(save_arrays(losses=LOSSES, models=["x", "y"])),
        read_contents(save_arrays(LOSSES), names=("x", "y")),
        read_contents(save_arrays(A), save_arrays(B), names=("x", "y")),
    ):
        assert get_expert_values(result) == {"x": A, "y": B}


def test_a_shorter_vector_is_padded_with_missing_values():
    result = read_contents(save_arrays(x=A, y=B[:2]))
    assert get_expert_values(result)["y"] == [2, 3, None] and "y end before row 3" in join_messages(
        result
    )


def test_a_transposed_matrix_is_rejected():
    content = save_arrays(np.ones((3, 100)))
    assert "transpose" in run_recexp("merge", stdin=content, status=1).stderr
    assert run_recexp("merge", "--allow", "layout", stdin=content).stdout.count("\n") == 4


def test_an_array_is_read_from_a_pipe():
    assert (
        run_recexp("merge", stdin=save_arrays(LOSSES)).stdout
        == run_recexp("merge", stdin="0.5,2\n0.25,3\n0.125,4").stdout
    )


def test_nothing_is_unpickled(tmp_path):
    class Touches:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    objects = np.array([Touches()])
    for content in (save_arrays(objects), save_arrays(x=objects)):
        assert "never unpickled" in read_contents(content).error
    assert not (tmp_path / "touched").exists()


def test_other_shapes_and_damage_are_errors():
    assert "shape (2, 2, 2)" in read_contents(save_arrays(np.ones((2, 2, 2)))).error
    assert "damaged" in read_contents(save_arrays(LOSSES)[:-3]).error
    for original in (save_arrays(LOSSES), save_arrays(x=A, y=B)):
        results = [read_contents(content) for content in generate_corruptions(original, 60)]
        assert all(result.error or result.values for result in results)


def test_bytes_are_utf8_text():
    names = np.array(["x", "ü"]).astype("U").tolist()
    encoded = np.array([name.encode() for name in names])
    result = read_contents(save_arrays(losses=LOSSES, models=encoded))
    assert get_expert_values(result) == {"x": A, "ü": B}
    records = np.rec.fromarrays([encoded, [1.0, 2.0]], names="site,a")
    assert read_contents(save_arrays(records)).labels == {"site": names}
    assert "not UTF-8" in read_contents(save_arrays(losses=LOSSES, models=[b"x", b"\xfc"])).error
