"""Object code in the user's cache folder. Whatever goes wrong there only costs a compilation."""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
import time
from collections.abc import Callable
from pathlib import Path

import platformdirs

_SEAL_BYTES = hashlib.sha256().digest_size
# Each version and processor has its own files, so old ones are cleared away.
_SECONDS_KEPT = 90 * 24 * 3600


def folder() -> Path:
    return platformdirs.user_cache_path("holdloop", appauthor=False)


def cached(name: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, now or in an earlier process with the same name and key."""
    stem = f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    try:
        file = folder() / f"{stem}.code"
    except (OSError, RuntimeError, KeyError, ValueError):  # a user without a home
        return make()
    if not file.is_absolute():  # the same; and the working folder may be anybody's
        return make()
    with contextlib.suppress(OSError):
        if (code := _read(file)) is not None:
            return code
    code = make()
    with contextlib.suppress(OSError):
        _write(file, code)
        _clear_old(file.parent)
    return code


def _seal(file: Path, code: bytes) -> bytes:
    """It fails for a file that is damaged, or that has been given another's name."""
    return hashlib.sha256(file.name.encode() + code).digest()


def _read(file: Path) -> bytes | None:
    def without_waiting(path: str, flags: int) -> int:  # as a pipe would make it
        return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))

    with open(file, "rb", opener=without_waiting) as opened:
        if not _is_own(os.fstat(opened.fileno())):
            return None
        seal, code = opened.read(_SEAL_BYTES), opened.read()
    return code if seal == _seal(file, code) else None


def _is_own(status: os.stat_result) -> bool:
    """Whether no other user can have written it. On Windows, the user's folder sees to that."""
    if not stat.S_ISREG(status.st_mode):
        return False
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _write(file: Path, code: bytes) -> None:
    """Under another name first, so that no process sees a part of it."""
    import tempfile

    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(".code", "draft-", file.parent)
    try:
        with os.fdopen(descriptor, "wb") as opened:
            opened.write(_seal(file, code) + code)
        Path(draft).replace(file)
    finally:
        Path(draft).unlink(missing_ok=True)


def _clear_old(folder: Path) -> None:
    for file in folder.glob("*-*.code"):
        if file.stat().st_mtime < time.time() - _SECONDS_KEPT:
            file.unlink()
