"""Whatever is wrong with the cache, the right code comes back."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from holdloop.solver.native import cache, entries, jit

CODE = bytes(range(256)) * 400
with_owners = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="files have no owner's number")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "home" / "holdloop")
    return cache.folder()


@pytest.fixture
def file(folder):
    assert is_made()
    (only,) = folder.iterdir()
    return only


def is_made(key="key"):
    made = []
    assert cache.cached("loop", key, lambda: made.append(True) or CODE) == CODE
    return bool(made)


def test_code_is_made_once_for_each_key(file):
    assert [is_made(), is_made("other"), is_made("other"), is_made()] == [False, True, False, False]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:100],
        lambda data: data[:-1],
        lambda data: data + b"\0",
        lambda data: data[:5000] + bytes(512) + data[5512:],
    ],
)
def test_a_damaged_file_is_made_again_and_mended(file, damage):
    file.write_bytes(damage(file.read_bytes()))
    assert [is_made(), is_made()] == [True, False]


def test_a_file_under_anothers_name_is_not_taken(folder, file):
    cache.cached("stiff", "key", lambda: b"other code")
    next(folder.glob("stiff-*")).replace(file)
    assert is_made()


@with_owners
def test_only_its_user_can_have_written_it(folder, file, monkeypatch):
    assert (folder.stat().st_mode & 0o077, file.stat().st_mode & 0o077) == (0, 0)
    for mode in (0o620, 0o602):
        file.chmod(mode)
        assert is_made()
    monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    assert is_made()


@with_owners
def test_a_pipe_in_its_place_is_not_waited_for(file):
    file.unlink()
    os.mkfifo(file)
    assert is_made()


def test_where_nothing_can_be_written_no_draft_is_left(folder, file):
    file.unlink()
    file.mkdir()
    assert [is_made(), is_made()] == [True, True]
    assert list(folder.iterdir()) == [file]


def test_without_a_folder(folder, tmp_path, monkeypatch):
    folder.parent.write_text("a file is in the way")
    assert [is_made(), is_made()] == [True, True]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "folder", lambda: Path("~/.cache"))
    assert [is_made(), is_made(), Path("~").exists()] == [True, True, False]


def test_many_write_and_read_at_once(folder):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(is_made, [str(number // 8) for number in range(160)]))
    assert len(list(folder.iterdir())) == 20


def test_old_files_are_cleared_away(folder, file):
    (folder / "notes.txt").write_text("")
    for each in folder.iterdir():
        os.utime(each, (0, time.time() - 100 * 24 * 3600))
    is_made("new")
    assert (file.exists(), (folder / "notes.txt").exists()) == (False, True)


def test_another_source_llvm_or_processor_has_another_file(folder, monkeypatch):
    triple, cpu, features = jit._host()
    changes = [
        (entries, "digest", entries.digest),
        (entries, "digest", lambda: "edited"),
        (jit.llvm, "llvm_version_info", (99, 0, 0)),
        (jit, "_host", lambda: (triple, "generic", features)),
        (jit, "_host", lambda: (triple, cpu, "")),
    ]
    for count, change in enumerate(changes, 1):
        monkeypatch.setattr(entries, "_loaded", {})
        monkeypatch.setattr(*change)
        assert entries.address("multiply")
        assert len(list(folder.iterdir())) == count
