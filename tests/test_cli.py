import subprocess
import sys
from pathlib import Path

import pytest


def holdloop(*arguments, cwd):
    command = Path(sys.executable).with_name("holdloop")
    return subprocess.run([command, *arguments], cwd=cwd, capture_output=True, text=True)


def test_a_bundled_diagram_runs_plots_and_exports(tmp_path):
    done = holdloop("run", "quadruple-tank", "--plot", "a.png", "--output", "a.csv", cwd=tmp_path)
    assert done.returncode == 0
    assert "All blocks are compiled" in done.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "tanks.level[0]" in (tmp_path / "a.csv").read_text().partition("\n")[0]


@pytest.mark.parametrize(
    ("name", "message"), [("quadruple-tanks", "Did you mean"), ("missing.json", "Cannot read")]
)
def test_an_error_goes_to_stderr_without_a_traceback(tmp_path, name, message):
    done = holdloop("run", name, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
