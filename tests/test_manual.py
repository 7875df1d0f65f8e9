"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import rllib_m4mr
from rllib_m4mr.cli import TRAINING_DEPENDENCIES
from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.mark.ray
def test_the_python_page(tmp_path):
    examples = blocks("docs/python.md", "python")
    command = [sys.executable, "-c", "\n".join(examples)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "('d',)" in result.stdout
    assert (tmp_path / "runs/python/policy.m4mr").exists()


def test_the_readmes_commands(tmp_path, trained_run):
    """Sweeps, the lab and `ryu-manager` take minutes or root, and have tests of their own."""
    (tmp_path / "runs/first/best").mkdir(parents=True)
    shutil.copy(trained_run / "policy.m4mr", tmp_path / "runs/first/best")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [line for line in lines if re.match("m4mr (simulate|route|evaluate|replay)", line)]
    assert len(commands) >= 3
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", "\n".join(commands)], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "runs/report/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_their_anchors(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_every_page_is_in_the_readme():
    readme = (ROOT / "README.md").read_text()
    unlisted = [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]
    assert unlisted == ["index.md"]  # That page only points back to the README.


def test_the_api_reference_lists_every_public_name_once():
    listed = re.findall(r"^::: rllib_m4mr\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(rllib_m4mr.__all__)


def test_the_architecture_page_names_only_paths_that_exist():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs/architecture.md").read_text())
    bases = [ROOT, ROOT / "rllib_m4mr", ROOT / "rllib_m4mr/controller"]
    assert paths
    assert [path for path in paths if not any((base / path).exists() for base in bases)] == []


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert citation["version"] == project["version"]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in rllib_m4mr.__all__:
        assert getattr(rllib_m4mr, name)
        assert f"`{name}`" in page


def test_the_readmes_python():
    (example,), names = blocks("README.md", "python"), {}
    exec(example, names)
    assert len(list(filter(None, example.splitlines()))) == 3
    assert {(0, 0), (0, 4), (4, 2)} <= set(names["tree"])


def test_the_light_install_lacks_only_what_trains():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    light = [each for each in needed if re.match(r"[\w-]+", each)[0] not in TRAINING_DEPENDENCIES]
    assert (ROOT / "requirements-light.txt").read_text().splitlines()[1:] == light
