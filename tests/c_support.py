"""Building the translator's C, as strictly as a compiler can."""

import ctypes
import shutil
import subprocess

import pytest

COMPILER = shutil.which("cc") or shutil.which("gcc")
FLAGS = "-std=c99 -ffp-contract=off -O1 -Wall -Wextra -pedantic -Werror -shared -fPIC"


def built(source, folder, *flags):
    if COMPILER is None:
        pytest.skip("there is no C compiler")
    file, library = folder / "code.c", folder / "code.so"
    file.write_text(source)
    command = [COMPILER, *FLAGS.split(), *flags, file, "-o", library, "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return ctypes.CDLL(str(library))


def address_in(library, symbol):
    return ctypes.cast(library[symbol], ctypes.c_void_p).value
