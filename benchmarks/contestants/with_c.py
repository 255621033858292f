"""Hand-written C, through the system's compiler."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import workloads as w


def tanks():
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("tanks.c"), Path(folder, "tanks.so")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", built, source, "-lm"], check=True)
        library = ctypes.CDLL(str(built))

    def run():
        samples = int(w.TANKS_END)
        log = np.empty((samples + 1, 4))
        log[0] = w.START_LEVELS
        library.run(ctypes.c_long(samples), ctypes.c_void_p(log.ctypes.data))
        return np.arange(samples + 1.0), log

    return run
