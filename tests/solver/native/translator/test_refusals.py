"""What is outside the language is refused, with its line."""

import runpy

import pytest

from holdloop.solver.native.translator.reading import read_program
from holdloop.solver.native.translator.scope import TranslationError

HEAD = """\
import math
from holdloop.solver.native.translator.language import Floats, Struct
TABLE, WORDS = (1.0, 2.0), ["a"]
class Inner(Struct):
    size: int
class Outer(Struct):
    inner: Inner
def bump(values: Floats) -> int:
    values[0] += 1
    return 1
def nothing() -> None: pass
def bare(a): return a
def optional(a: int = 1) -> int: return a
def listed(a: list) -> int: return 1
def f(n: int, x: float, values: Floats, outer: Outer) -> float:
"""


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("n = x  #", "this is float, where int is needed"),
        ("y = 0\ny += x  #", "this is float, where int is needed"),
        ("if n:\n  y = 1\nn = y  #", "'y' may have no value"),
        ("for i in range(n):\n  y = i\nn = y  #", "'y' may have no value"),
        ("for i in range(n):\n  pass\nn = i  #", "'i' may have no value"),
        ("for i in range(n):\n  i += 1  #", "the counter 'i' has another use"),
        ("for n in range(3):  #\n  pass", "the counter 'n' has another use"),
        ("for i in range(0, 9, n):  #\n  pass", "a constant step"),
        ("for i in range(bump(values)):  #\n  pass", "ends that change nothing"),
        ("for y in TABLE:  #\n  pass", "`for y in TABLE:` cannot be translated"),
        ("while n:  #\n  pass\nelse:\n  pass", "`while n:` cannot be translated"),
        ("try:  #\n  pass\nexcept Exception:\n  pass", "`try:` cannot be translated"),
        ("assert n  #", "cannot be translated"),
        ("y = (1 +\n  [x][0])  #", r"`\[x\]` cannot be translated"),
        ("y = x or 2.0  #", "this is float, where bool is needed"),
        ("y = x // 2  #", "// is not known for float and int"),
        ("y = n ** 3  #", r"\*\* is not known for int and int"),
        ("y = n << 1  #", "LShift is not known"),
        ("y = 1j < x  #", "< is not known for complex and float"),
        ("y = values + 1  #", "do not go together"),
        ("y = 9223372036854775808  #", "no bool, int of 64 bits"),
        ("y = WORDS  #", "no bool, int of 64 bits"),
        ("y = unheard_of  #", "neither local nor global"),
        ("y = math.tau2  #", "there is no math.tau2"),
        ("y = math.gamma(x)  #", r"gamma\(float\) is not known"),
        ("y = values[-1]  #", "cannot be negative"),
        ("y = values[x]  #", "this is float, where int is needed"),
        ("y = values[1:3]  #", "cannot be translated"),
        ("y = outer.size  #", "Outer has no field 'size'"),
        ("y = nothing()  #", "has no value"),
        ("y = x(1)  #", "float cannot be called"),
        ("y, z = x, x, x  #", "does not unpack into 2"),
        ("TABLE[0] = x  #", "cannot be assigned to"),
        ("outer.inner = outer.inner  #", "cannot be assigned to"),
        ("values[0] += bump(values)  #", "give it a line first"),
        ("bump(values, 1)  #", "takes 1 arguments, but gets 2"),
        ("bump(values=values)  #", "cannot be translated"),
        ("bare(1)  #", "must annotate"),
        ("optional()  #", "has a default"),
        ("listed(1)  #", "the type list is not known"),
        ("f(n, x, values, outer)  #", "f calls itself"),
        ("return  #", "must return float"),
        ("return x\nx = 1.0  #", "never reached"),
        ("if n:  #\n  return x", "may end without a result"),
    ],
)
def test_it_is_refused_at_the_marked_line(body, reason, tmp_path):
    text = HEAD + "".join(f"    {line}\n" for line in body.splitlines())
    (tmp_path / "sample.py").write_text(text)
    line = text.count("\n", 0, text.index("#")) + 1
    with pytest.raises(TranslationError, match=rf"sample\.py, line {line}: .*{reason}"):
        read_program(runpy.run_path(str(tmp_path / "sample.py"))["f"])
