"""A file is whole or absent."""

import os

import pytest

from hushmean.errors import InputError
from hushmean.files.storage.atomic import atomic_write, require_writable

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    path = tmp_path / "key"
    with pytest.raises(InputError, match="already exists"), atomic_write(path, overwrite=False):
        path.write_text("theirs")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("theirs", [path])


@posix
def test_a_private_file_is_private_from_the_start(tmp_path):
    with atomic_write(tmp_path / "key", private=True, overwrite=False) as file:
        assert os.fstat(file.fileno()).st_mode & 0o777 == 0o600
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


@posix
def test_replacing_keeps_the_mode_and_the_link(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with atomic_write(link) as file:
        file.write(b"new")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


def test_unwritable_paths_are_found_early(tmp_path):
    require_writable(tmp_path / "fine")
    assert not list(tmp_path.iterdir())
    for path, reason in ((tmp_path, "is a folder"), (tmp_path / "no" / "x", "does not exist")):
        with pytest.raises(InputError, match=reason):
            require_writable(path)
