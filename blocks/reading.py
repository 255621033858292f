"""Reading files as people and their programs write them."""

from __future__ import annotations

import codecs
import os
import re
import stat
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from holdloop.errors import DiagramError, warn

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text without a mark shows its encoding by the zero bytes of its first characters.
_ZEROS = {
    re.compile(rb"(?:[^\0]\0\0\0){2}"): "utf-32-le",
    re.compile(rb"(?:\0\0\0[^\0]){2}"): "utf-32-be",
    re.compile(rb"(?:..){0,40}?(?:[\n -~]\0){2}", re.DOTALL): "utf-16-le",
    re.compile(rb"(?:..){0,40}?(?:\0[\n -~]){2}", re.DOTALL): "utf-16-be",
}
# Python keeps a byte that is not UTF-8 as the character 0xDC00 + byte.
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_NOT_WESTERN = re.compile("[\udc80-\udcff]{4}|[\udc81-\udc84\udc86-\udc88\udc8d\udc8f\udc90\udc9d]")


def checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DiagramError(f"{path!r:.80} is not the path of a file.")
    return Path(path)


def file_size(path: str | os.PathLike[str]) -> int:
    """Refuses all but an ordinary file, since a device or a pipe may never end."""
    try:
        status = checked_path(path).stat()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
        raise DiagramError(f"Cannot read {path}: it is {kind}.")
    return status.st_size


def read_bytes(path: str | os.PathLike[str], most: int) -> bytes:
    size = file_size(path)
    if size > most:
        raise DiagramError(f"{path} is past the limit of {most // 2**20} MiB for its file size.")
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: object, error: Exception) -> DiagramError:
    return DiagramError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.")


def decoded(data: bytes, path: object, encoding: str | None = None) -> str:
    """The text, with "\\n" for each line's end and one spelling for each accented letter.

    What is not Unicode is taken as Windows-1252, with a warning if it does not look Western.
    """
    encoding = (
        encoding
        or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        or _unmarked(data)
    )
    try:
        text = data.decode(encoding) if encoding else _utf8_or_western(data, path)
    except LookupError:
        raise DiagramError(f"Cannot read {path}: there is no encoding {encoding!r}.") from None
    except ValueError as error:
        raise DiagramError(f"{path} is cut off, or is not {encoding} text: {error}.") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # DOS ended its files with Ctrl-Z
    if "\0" in text:
        raise DiagramError(f"{path} is not a text file.")
    return unicodedata.normalize("NFC", re.sub(r"\r\r?\n|\r", "\n", text))


def _unmarked(data: bytes) -> str | None:
    found = [(match.end(), name) for zeros, name in _ZEROS.items() if (match := zeros.match(data))]
    return min(found)[1] if found else None


def _utf8_or_western(data: bytes, path: object) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    if "\0" not in text and (odd := _NOT_WESTERN.search(text)):
        line = 1 + text.count("\n", 0, odd.start())
        warn(
            f"{path}, line {line}: this is not Unicode, and was read as Windows-1252, which may "
            "garble names. Save the file as UTF-8, or give its `encoding`."
        )
    return text.translate(_WESTERN)


def folded(name: str) -> str:
    """A name without its letter case and its stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def meant(name: str, known: Iterable[str]) -> str:
    """The one known name that `name` spells, but for letter case and spaces; else `name`."""
    if name in known:
        return name
    wanted = folded(name)
    alike = [option for option in known if folded(option) == wanted]
    return alike[0] if len(alike) == 1 else name
