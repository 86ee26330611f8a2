import errno
import os

import pytest

from qlt.atomic import atomic_write, write_text


def test_every_byte_is_on_disk_before_the_old_file_goes(tmp_path, monkeypatch):
    path, synced = tmp_path / "counts.csv", []
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, path.read_text())))
    write_text(path, "the new counts")
    assert synced == [(len("the new counts"), "old")] and path.read_text() == "the new counts"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_failed_write_names_its_file_and_leaves_the_old_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "counts.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError) as failure:
        write_text(path, "new")
    assert (str(failure.value), failure.value.errno) == (f"cannot write {path}: No space left on device", errno.ENOSPC)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
