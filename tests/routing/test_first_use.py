"""A new install, and one that can't be written to."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from rllib_m4mr import make_router, simulate, write_snapshots
from rllib_m4mr.envs import compiled
from support.needs import need
from support.paths import ROOT
from support.problems import PAPER_GROUP


def test_plain_python_gives_the_same_trees():
    snapshots, router = simulate("paper", 12), make_router()
    with compiled.interpreting():
        plain = [router.route(each, PAPER_GROUP) for each in snapshots]
    assert plain == [router.route(each, PAPER_GROUP) for each in snapshots]


@pytest.mark.slow
@pytest.mark.parametrize("has_temporary", [True, False])
def test_it_routes_with_the_install_and_home_read_only(tmp_path, has_temporary):
    need(os.geteuid() == 0, "Mounting needs root.")
    snapshots = simulate("paper", 2)
    expected = [list(map(list, make_router().route(each, PAPER_GROUP).links)) for each in snapshots]
    write_snapshots(snapshots, tmp_path / "s.csv")
    (home := tmp_path / "home").mkdir()
    locked = [ROOT, home, *([] if has_temporary else ["/tmp", "/var/tmp", tmp_path])]
    script = "".join(
        f"mount -o bind,ro {each} {each} && " for each in map(shlex.quote, map(str, locked))
    )
    route = "route", tmp_path / "s.csv", "--source", "12", "--receivers", "2,4,11", "--json"
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    result = subprocess.run(
        [
            "unshare",
            "--mount",
            "--pid",
            "--fork",
            "sh",
            "-c",
            f'{script} cd && exec "$@"',
            "sh",
            sys.executable,
            "-m",
            "rllib_m4mr",
            *route,
        ],
        env=environment | {"HOME": str(home), "TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.stderr == ""
    assert [json.loads(line)["links"] for line in result.stdout.splitlines()] == expected
    assert bool(list(tmp_path.glob("m4mr-numba-*/*/*.nbi"))) == has_temporary
