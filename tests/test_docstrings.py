"""The examples in the source's docstrings run, and print what they say."""

import doctest
from importlib import import_module

import pytest

from support.paths import ROOT

SOURCE_FOLDERS = ("rllib_m4mr", "collectors", "envs", "models")
# These examples need Ray.
TRAINING_PACKAGES = ("rllib_m4mr.training", "rllib_m4mr.sweep")
SHARED_RAY = pytest.mark.shared_ray(cpus=1)


def modules_with_examples():
    for folder in SOURCE_FOLDERS:
        for file in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in file.read_text():
                path = ".".join(file.relative_to(ROOT).with_suffix("").parts)
                name = path if folder == "rllib_m4mr" else f"rllib_m4mr.{path}"
                marks = [SHARED_RAY] if name.startswith(TRAINING_PACKAGES) else []
                yield pytest.param(name.removesuffix(".__init__"), marks=marks)


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(name), optionflags=flags)
    assert result.attempted
    assert not result.failed
