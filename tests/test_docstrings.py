import doctest
import importlib
import pkgutil

import pytest

import holdloop

MODULES = [module.name for module in pkgutil.walk_packages(holdloop.__path__, "holdloop.")]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_hold(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(importlib.import_module(name)).failed == 0
