"""The scripts in examples/, run from a folder outside the checkout."""

import json
import re
import runpy
import shutil
import subprocess
import sys

import networkx as nx
import pytest

from rllib_m4mr import load_policy, read_snapshots
from support.paths import ROOT

GROUP = "--source", "12", "--receivers", "2,4,11"


def run(folder, *arguments, status=0):
    command = [sys.executable, "-P", *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == status, result.stderr[-3000:]
    return result.stdout + result.stderr * bool(status)


@pytest.fixture
def run_here(tmp_path, monkeypatch, capsys):
    """Runs a script as `python SCRIPT` does, but in this process, which has done the imports."""

    def run_script(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run_script


@pytest.mark.ray
def test_a_plain_tuner_over_lr_gives_different_curves(tmp_path, monkeypatch):
    # The second trial then reuses the first one's process.
    monkeypatch.setenv("RAY_OVERRIDE_RESOURCES", '{"CPU": 1}')
    printed = run(tmp_path, ROOT / "examples/tuner.py", 3200)
    curves = dict(re.findall(r"^lr (\S+) regret (.*)", printed, re.M))
    assert json.loads(curves["0.004"])[-1] < json.loads(curves["0.0001"])[-1]
    assert load_policy(tmp_path / "runs/tuned.m4mr").manifest.recipe["lr"] == 0.004


@pytest.mark.slow
def test_maskable_ppo_trains_exports_and_routes(run_here):
    def regret_after(steps):
        printed = run_here("sb3_maskable_ppo.py", steps)
        assert "A tree: (('12'," in printed
        return float(re.search(r"^policy: held-out regret (\S+)", printed, re.M)[1])

    # Over several seeds, the first is 0.06 to 0.13 and the second 0.44 to 0.59.
    assert regret_after(4096) < regret_after(0) / 2


@pytest.mark.ray
def test_ones_own_code_sweeps_exports_and_routes_after_its_file_is_gone(tmp_path, m4mr):
    for name in ("mine.py", "mine.yaml"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    snapshots, out = tmp_path / "paper.csv", tmp_path / "sweep"
    m4mr("simulate", "paper", "--count", 3, "--out", snapshots)
    routed = run(
        tmp_path,
        "-m",
        "rllib_m4mr",
        "route",
        snapshots,
        *GROUP,
        "--method",
        "mine:MyRouter",
        "--json",
    )
    graph = nx.Graph(
        (u, v, {"weight": d}) for u, v, _, d, _ in read_snapshots(snapshots)[0].readings()
    )
    quickest = {
        link
        for node in ("2", "4", "11")
        for link in nx.utils.pairwise(nx.dijkstra_path(graph, "12", node))
    }
    assert set(map(tuple, json.loads(routed.splitlines()[0])["links"])) == quickest

    fixed = "{steps: 640, learning_starts: 64, hidden: [8], remix: 0, env_runners: 1}"
    (tmp_path / "grid.yaml").write_text(f"recipe: mine.yaml\nfixed: {fixed}\nseeds: [0]")
    run(
        tmp_path,
        "-m",
        "rllib_m4mr",
        "sweep",
        "grid.yaml",
        "--snapshots",
        snapshots,
        *GROUP,
        "--out",
        out,
    )

    (tmp_path / "mine.py").write_text("open('imported', 'w')")
    (checkpoint,) = out.glob("checkpoints/trial-1/step-*")
    run(tmp_path, "-m", "rllib_m4mr", "export", checkpoint / "best", "--out", "again.m4mr")
    assert (tmp_path / "again.m4mr").read_bytes() == (out / "best/policy.m4mr").read_bytes()
    policy = "--method", "policy", "--policy", "again.m4mr"
    assert "12>" in run(tmp_path, "-m", "rllib_m4mr", "route", snapshots, *GROUP, *policy)
    refused = run(tmp_path, "-m", "rllib_m4mr", "sweep", "--out", out, "--resume", status=2)
    assert "give its grid again" in refused
    assert not (tmp_path / "imported").exists()


@pytest.mark.shared_ray(cpus=1)
def test_masked_ppo_learns_and_takes_no_masked_action(run_here):
    rows = re.findall(r"return (\S+) masked (\S+)", run_here("masked_ppo.py", 6))
    assert float(rows[-1][0]) > float(rows[0][0]) + 0.15
    assert [float(masked) for _, masked in rows] == [0] * 6


@pytest.mark.shared_ray(cpus=1)
def test_an_agent_learns_to_route_streams_and_is_replayed_beside_priced(run_here):
    printed = run_here("train_stream_agent.py", 2)
    losses = {name: float(loss) for name, loss in re.findall(r"(\w+) +loss (\S+)%", printed)}
    assert losses["agent"] < 0.8 * losses["untrained"]
    assert losses["priced"] < losses["spt"]
