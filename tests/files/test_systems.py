"""Mounted files, killed runs, and mocks of Windows and macOS behaviour."""

import errno
import os
import time
from types import SimpleNamespace
from unittest import mock

import pytest
from support import TIMEOUT, start_coprocess

from recexp_cli.errors import RecexpError
from recexp_cli.files import (
    Destination,
    atomic_file,
    stage_file,
    system,
    write_atomically,
    write_errors,
)

fcntl = pytest.importorskip("fcntl")


def make_failing_mock(code):
    return mock.Mock(side_effect=OSError(code, os.strerror(code)))


def list_names(directory):
    return {path.name for path in directory.iterdir()}


@pytest.fixture
def mounted(tmp_path, monkeypatch):
    """A file that cannot be replaced by a rename, like a bind mount in a container."""
    path = tmp_path / "out.csv"
    path.write_bytes(b"old rows")
    monkeypatch.setattr(os, "replace", make_failing_mock(errno.EBUSY))
    monkeypatch.setattr(atomic_file, "_COPY_BYTES", 3)
    return path


@pytest.mark.parametrize("data", [b"", b"new", b"new rows, and more"])
def test_a_mounted_file_is_written_in_place(mounted, data):
    destination = Destination(str(mounted))
    destination.write(data)
    assert mounted.read_bytes() == b"old rows"
    destination.publish_file(sync=True)
    destination.write(b"!")
    destination.commit(sync=True)
    assert (list_names(mounted.parent), mounted.read_bytes()) == ({"out.csv"}, data + b"!")


def test_a_mounted_file_that_cannot_grow_is_left_as_it_was(mounted, monkeypatch):
    def write_little(descriptor, data):
        if os.lseek(descriptor, 0, os.SEEK_CUR) > 10:
            make_failing_mock(errno.ENOSPC)()
        os.write(descriptor, data)

    monkeypatch.setattr(atomic_file, "write_all", write_little)
    with pytest.raises(RecexpError, match="Free some space"):
        write_atomically(mounted, b"new rows, and more")
    assert (list_names(mounted.parent), mounted.read_bytes()) == ({"out.csv"}, b"old rows")


def test_a_mounted_file_needs_no_permission_on_its_directory(mounted, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: str(path) != str(mounted.parent))
    with pytest.raises(RecexpError, match="permissions"):
        write_atomically(mounted, b"new")
    monkeypatch.setattr(write_errors, "is_bind_mounted", lambda _: True)
    with stage_file(mounted, b"new"):
        assert list_names(mounted.parent) == {"out.csv"}
    assert mounted.read_bytes() == b"new"


def test_a_killed_run_is_cleaned_up_after_and_a_live_one_is_not(tmp_path):
    path = tmp_path / "out.parquet"
    with start_coprocess("merge", "-o", path) as live:
        live.send_text("a,b\n1,2\n")
        deadline = time.monotonic() + TIMEOUT
        while not any(file.stat().st_size for file in tmp_path.iterdir()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        (temporary_name,) = list_names(tmp_path)
        write_atomically(path, b"")
        assert list_names(tmp_path) == {temporary_name, path.name}
    write_atomically(path, b"")
    assert list_names(tmp_path) == {path.name}


def test_only_own_temporary_files_are_deleted_and_those_of_other_targets_after_a_day(tmp_path):
    fresh, stale = (f".{day}.csv.0123456789ab.recexp.tmp" for day in ("today", "monday"))
    foreign = [".out.csv.tmp", ".out.csv.0123456789ab.tmp"]
    for name in (fresh, stale, *foreign):
        (tmp_path / name).touch()
        if name != fresh:
            os.utime(tmp_path / name, (0, 0))
    write_atomically(tmp_path / "out.csv", b"")
    assert list_names(tmp_path) == {"out.csv", fresh, *foreign}


def test_without_locks_writing_works_and_nothing_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", make_failing_mock(errno.ENOLCK))
    with stage_file(tmp_path / "out.csv", b"first"):
        write_atomically(tmp_path / "out.csv", b"second")
    assert (tmp_path / "out.csv").read_bytes() == b"first"


@pytest.mark.parametrize(
    ("platform", "is_pipe", "raised"),
    [("win32", True, BrokenPipeError), ("win32", False, RecexpError), ("linux", True, RecexpError)],
)
def test_windows_calls_a_closed_pipe_invalid(tmp_path, monkeypatch, platform, is_pipe, raised):
    ends = os.pipe()
    destination = Destination(f"/dev/fd/{ends[1]}" if is_pipe else str(tmp_path / "out"))
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform=platform))
    with mock.patch.object(os, "write", make_failing_mock(errno.EINVAL)), pytest.raises(raised):
        destination.write(b"row")
    destination.abort()
    for end in ends:
        os.close(end)


@pytest.mark.parametrize("offered", [True, False])
def test_macos_flushes_the_drive_where_it_can(tmp_path, monkeypatch, offered):
    control, fsync = mock.Mock() if offered else make_failing_mock(errno.ENOTSUP), mock.Mock()
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="darwin"))
    fcntl_mock = mock.Mock(fcntl=control, F_FULLFSYNC=51, LOCK_EX=2, LOCK_NB=4)
    monkeypatch.setattr(system, "fcntl", fcntl_mock)
    monkeypatch.setattr(os, "fsync", fsync)
    write_atomically(tmp_path / "state", b"saved", sync=True)
    # Once for the file, and once for its directory.
    assert [call.args[1] for call in control.call_args_list] == [51, 51]
    assert fsync.call_count == (0 if offered else 2)
