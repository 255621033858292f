"""The constants of Radau IIA of order 5.

They come from closed forms. LAPACK would round them differently on each machine.
"""

from typing import Any

import numpy as np

TIMES = ((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0)
#: The eigenvalues of the inverse of its matrix.
REAL = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
COMPLEX = complex((9 - REAL) / 2, (3 ** (5 / 6) + 3 ** (7 / 6)) / 2)


def _eigenvector(value: complex) -> Any:
    """A cubic p with p' = value * p at the times, from the derivatives of their own cubic."""
    t = np.array(TIMES)
    return ((3 * t - 3.6) * t + 0.9) + (6 * t - 3.6) / value + 6 / value**2


def _inverse(a: Any, b: Any, c: Any) -> Any:
    """Of the matrix with these columns."""
    return np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)]) / sum(a * np.cross(b, c))


_real, _complex, _t = _eigenvector(REAL), _eigenvector(COMPLEX), np.array(TIMES)
_to_eigenvectors = _inverse(_real, _complex, _complex.conj())
FROM_REAL, FROM_COMPLEX = tuple(_real), tuple(2 * _complex)
TO_REAL, TO_COMPLEX = tuple(_to_eigenvectors[0].real), tuple(_to_eigenvectors[1])
TO_DENSE = tuple(_inverse(_t, _t * _t, _t * _t * _t).ravel())
