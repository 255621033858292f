"""Names and numbers as they are shown."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

FONT = "DejaVu Sans"  # comes with matplotlib
MINUS = "\N{MINUS SIGN}"
TIMES = "\N{MULTIPLICATION SIGN}"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def legible(text: str) -> str:
    """The text, with escapes for the characters that no font shows and that XML forbids."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs", "Cn") else letter
        for letter in text
    )


def shortened(text: str, most: int = 48) -> str:
    """Legible, and cut in the middle, since long names tend to differ at their ends."""
    text = legible(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def width_of(text: str, size: float) -> float:
    return size * sum(map(_advance, text))


@functools.cache
def _advance(letter: str) -> float:
    from matplotlib import get_data_path
    from matplotlib.font_manager import get_font

    font = get_font(f"{get_data_path()}/fonts/ttf/DejaVuSans.ttf")
    if not font.get_char_index(ord(letter)):
        return 1.15
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def number(value: float) -> str:
    return f"{value + 0.0:.4g}".replace("-", MINUS)


def numbers(values: ArrayLike) -> str | None:
    """A number or a short list. None for what would not fit in a block."""
    array = np.asarray(values)
    if array.size == 1:
        return number(array.item())
    return f"[{', '.join(map(number, array))}]" if array.ndim == 1 and array.size < 4 else None


def power(variable: str, exponent: int) -> str:
    return {0: "", 1: variable}.get(exponent, variable + str(exponent).translate(_RAISED))


def polynomial(coefficients: Iterable[float], variable: str) -> str:
    """From descending coefficients.

    Example:
        >>> polynomial([2, 0, 1, 0.5], "s")
        '2s³ + s + 0.5'
    """
    text = ""
    for exponent, value in reversed(list(enumerate(reversed(list(coefficients))))):
        if value:
            sign = (f" {MINUS} " if text else MINUS) if value < 0 else " + " if text else ""
            factor = "" if abs(value) == 1 and exponent else number(abs(value))
            text += sign + factor + power(variable, exponent)
    return text or "0"
