import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from holdloop.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def installed():
    """Runs the installed command."""

    def run(*arguments, **environment):
        return subprocess.run(
            [Path(sys.executable).with_name("holdloop"), *arguments],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8"} | environment,
        )

    return run


@pytest.fixture
def holdloop():
    """Runs it within this process, which is quicker."""
    return lambda *arguments: CliRunner().invoke(main, arguments, catch_exceptions=False)
