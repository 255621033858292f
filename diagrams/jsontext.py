"""JSON as text: read with a plain account of its faults, and laid out for editing."""

from __future__ import annotations

import json
import re
import unicodedata
from typing import Any

from holdloop.blocks.limits import MOST_NESTING
from holdloop.errors import DiagramError

_LINE = 100
_MOST_DEPTH = 4 * MOST_NESTING + 32  # a subsystem takes four levels
_LONGEST_KEY = 1000
_TOKEN = re.compile(
    r'"(?P<text>(?:[^"\\\n]++|\\.)*+)(?P<closed>")?(?P<key>\s*+:)?'
    r"|(?P<opens>[\[{])|(?P<closes>[\]}])|(?P<constant>NaN|Infinity)|(?P<space>[^\S \t\n]|\u200b)"
)
# By what follows the place where the parser stopped.
_CAUSES = {
    r"//|/\*|#": 'JSON has no comments. Put remarks in "description"',
    r"['\u2018\u2019\u201c\u201d\u201e]": 'text must be in straight double quotes (")',
    r"True|False|None": "JSON spells these true, false and null",
    r"-?inf": 'infinity must be in quotes, as "inf"',
    r"\+?\.?\d": "a comma is missing, or this number is not written as 0.5 or 5e-1 are",
    r"\\": "a backslash must be doubled. In a path, write / for it",
}


class BadText(DiagramError):
    """Its message begins with the line."""

    def __init__(self, text: str, position: int, cause: str) -> None:
        line, column = 1 + text.count("\n", 0, position), position - text.rfind("\n", 0, position)
        super().__init__(f"line {line}, column {column}: {cause}.")


def parse(text: str) -> Any:
    """Spaces at the ends of a quoted text are strays, and do not count."""
    text = _tidied(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        position, cause = _explained(text, error)
        raise BadText(text, position, f"not valid JSON: {cause}") from None
    except ValueError:
        number = re.search(r"\d{600}", text)
        raise BadText(text, number.start() if number else 0, "this number is too long") from None


def _tidied(text: str) -> str:
    """Moves stray spaces out of the quotes, and refuses what `json` would let pass."""
    keys: list[set[str]] = []

    def tidy(token: re.Match[str]) -> str:
        if token["opens"]:
            keys.append(set())
            if len(keys) > _MOST_DEPTH:
                cause = f"brackets are past their nesting limit of {_MOST_DEPTH}"
                raise BadText(text, token.start(), cause)
        elif token["closes"]:
            del keys[-1:]
        elif token["constant"]:
            cause = f'{token[0]} is not JSON. Write infinity as "inf" or "-inf"'
            raise BadText(text, token.start(), cause)
        elif token["space"]:
            return " "
        elif token["closed"]:
            quoted = f'"{token["text"].strip()}"'
            if token["key"] and keys:
                _note_key(quoted, keys[-1], text, token.start())
            return quoted.ljust(len(token["text"]) + 2) + re.sub(r"[^:\n]", " ", token["key"] or "")
        return token[0]

    return _TOKEN.sub(tidy, text)


def _note_key(quoted: str, seen: set[str], text: str, position: int) -> None:
    try:
        key = json.loads(quoted) if "\\" in quoted else quoted[1:-1]
    except ValueError:  # the parser will come to it
        return
    if len(key) > _LONGEST_KEY:
        raise BadText(text, position, f"a name is past its limit of {_LONGEST_KEY} characters")
    if key in seen:
        raise BadText(text, position, f"the key {key!r} is there twice")
    seen.add(key)


def _explained(text: str, error: json.JSONDecodeError) -> tuple[int, str]:
    before, after = text[: error.pos].rstrip(), text[error.pos :]
    if not text.strip():
        return 0, "the file is empty"
    if error.msg == "Extra data":
        return error.pos, "there is more after the last closing bracket"
    if error.msg.startswith("Unterminated") or re.fullmatch(r"[\w\\.+-]*+\s*+", after):
        return len(text.rstrip()), "the file is cut off, or a closing bracket is missing"
    if (before.endswith(",") and after[0] in "]}") or "trailing comma" in error.msg:
        comma = text.rfind(",", 0, error.pos + 1)
        return comma, "there is a trailing comma before the closing bracket"
    if "control character" in error.msg:
        return error.pos, r"a quote is left open. Within a text, write \n for a new line"
    known = (cause for start, cause in _CAUSES.items() if re.match(start, after))
    fallback = "a comma or a closing bracket is missing" if "','" in error.msg else error.msg
    return error.pos, next(known, fallback[0].lower() + fallback[1:])


def laid_out(data: Any, indent: str = "", key: str = "") -> str:
    """JSON with a line for each block and each matrix row, where they fit."""
    inner = indent + "  "
    if isinstance(data, dict) and data:
        ends = "{}"
        items = [laid_out(item, inner, f"{_quoted(name)}: ") for name, item in data.items()]
    elif isinstance(data, list) and any(isinstance(item, list | dict | str) for item in data):
        ends, items = "[]", [laid_out(item, inner) for item in data]
    else:
        return key + (_quoted(data) if isinstance(data, str) else json.dumps(data, allow_nan=False))
    flat = f"{key}{ends[0]}{', '.join(items)}{ends[1]}"
    if len(indent + flat) < _LINE and indent and key != '"blocks": ' and "\n" not in flat:
        return flat
    lines = ",\n".join(inner + item for item in items)
    return f"{key}{ends[0]}\n{lines}\n{indent}{ends[1]}"


def _quoted(text: str) -> str:
    """With escapes for all that reading would tidy away."""
    fragile = not unicodedata.is_normalized("NFC", text) or re.search("[\ud800-\udfff\ufeff]", text)
    inside = json.dumps(text, ensure_ascii=bool(fragile))[1:-1]
    return '"' + re.sub(r"^\s|\s$", lambda space: f"\\u{ord(space[0]):04x}", inside) + '"'
