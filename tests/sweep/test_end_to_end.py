"""One tiny real sweep, run as a user would, under strace and watched from a browser."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from statistics import fmean
from types import SimpleNamespace

import matplotlib
import numpy as np
import psutil
import pytest

from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots
from rllib_m4mr.envs import Group, measure
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing import make_router
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.training.recipe import Recipe
from support.browser import browser_page
from support.network_trace import beyond_loopback, is_loopback, traced
from support.paths import ROOT
from support.processes import paused

pytestmark = [pytest.mark.ray, pytest.mark.browser]

SCRIPT = ROOT / "tune_configs" / "sweep.py"
GRID = """
fixed: {steps: 768, learning_starts: 128, channels: 2, hidden: [16], remix_pool: 512}
# A budget in steps learns the same however often it reports, so the trials come in equal pairs.
vary: {report_every_steps: [384, 256], lr: [1e-2, 1e-4]}
stop_early: false
"""


def read_until(process, pattern):
    text = ""
    while not re.search(pattern, text):
        line = process.stdout.readline()
        assert line, f"The sweep ended without printing {pattern!r}:\n{text}"
        text += line
    return text


def listening_hosts(process):
    hosts = set()
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            hosts |= {c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"}
    return hosts


def open_actors_page(page, printed):
    url, token = re.search(r"dashboard: (\S+)\n.*token: (\w+)", printed).groups()
    # These would make the dashboard look for a Grafana and a Prometheus on this machine.
    page.route("**/api/*_health*", lambda route: route.abort())
    page.goto(f"{url}/#/actors")
    page.get_by_role("dialog").locator("input").fill(token)
    page.get_by_role("button", name="Submit").click()


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("sweep")
    out, trace, home = scratch / "out", scratch / "trace", scratch / "home"
    home.mkdir()
    (scratch / "grid.yaml").write_text(GRID)
    command = traced([sys.executable, SCRIPT, "grid.yaml", "--out", out], trace)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    env = os.environ | {"HOME": str(home), "RAY_OVERRIDE_RESOURCES": '{"CPU": 2}'}
    env["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # Its list of fonts is its own affair.
    env.pop("ORT_DISABLE_TELEMETRY", None)  # The sweep must see to that itself.
    with browser_page() as page, psutil.Popen(command, cwd=scratch, env=env, **pipes) as process:
        try:
            printed = read_until(process, "token: ")
            (driver,) = process.children()
            printed += read_until(process, "(?s)(?=.*trial-1 running)(?=.*trial-2 running)")
            # Trials this short could come and go between two refreshes of the dashboard.
            with paused(driver):
                page.set_default_timeout(180_000)
                open_actors_page(page, printed)
                actors = page.get_by_role("row").filter(has_text="SweepTrial")
                actors.filter(has_text=re.compile("ALIVE|DEAD")).nth(1).wait_for()
                actor_rows, listeners = actors.all_inner_texts(), listening_hosts(process)
                page.screenshot(path=scratch / "dashboard.png")
            printed += process.stdout.read()
        except BaseException:
            for driver in process.children():
                driver.terminate()
            raise
    assert process.returncode == 0, printed
    return SimpleNamespace(
        out=out,
        home=home,
        printed=printed,
        trace=trace.read_text(),
        actor_rows=actor_rows,
        listeners=listeners,
    )


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def process_of(sweep, trial):
    results = (sweep.out / "tune" / f"trial-{trial}" / "result.json").read_text()
    return json.loads(results.splitlines()[0])["pid"]


def test_the_dashboard_shows_the_actor_of_each_trial(sweep):
    for trial in (1, 2, 3, 4):
        assert sum(str(process_of(sweep, trial)) in row.split() for row in sweep.actor_rows) == 1
    assert any("ALIVE" in row for row in sweep.actor_rows)


def test_a_reused_actor_learns_exactly_as_a_new_one(sweep):
    assert {process_of(sweep, 3), process_of(sweep, 4)} <= {process_of(sweep, n) for n in (1, 2)}
    first, second, third, fourth = (
        SavedNetwork.read(sweep.out / trial.checkpoint).weights
        for trial in SweepFolder.open(sweep.out).record.trials
    )
    np.testing.assert_equal(third, first)
    np.testing.assert_equal(fourth, second)
    assert any((first[name] != second[name]).any() for name in first)


def test_nothing_goes_or_listens_beyond_loopback(sweep):
    assert re.search(r"connect\(.*127\.0\.0\.1", sweep.trace)
    assert beyond_loopback(sweep.trace) == []
    assert sweep.listeners and all(map(is_loopback, sweep.listeners))


def test_the_console_and_the_home_folder_stay_clean(sweep):
    # So short a sweep may learn nothing, and then rightly says so.
    printed = sweep.printed.replace("Warning: The policy gives the same tree", "")
    assert not re.search(r"(?i)warning|deprecat|traceback|\(pid=", printed), printed
    assert "trial-1 running" in sweep.printed and "kmb-delay" in sweep.printed
    assert list(sweep.home.iterdir()) == []


def test_trials_are_ranked_by_the_best_score_in_their_history(sweep):
    folder, rows = SweepFolder.open(sweep.out), read_csv(sweep.out / "trials.csv")
    best = {
        trial.name: max(line["validation_score"] for line in folder.read_history(trial))
        for trial in folder.record.trials
    }
    assert [row["trial"] for row in rows] == sorted(best, key=lambda name: -best[name])
    for row in rows:
        assert (row["status"], int(row["steps_done"]) >= 768) == ("finished", True)
        assert float(row["best_validation_score"]) == best[row["trial"]]


def mean_score(sweep, method, snapshots):
    router = make_router(method, policy=sweep.out / "best" / "policy.m4mr")
    group = Group("12", ["2", "4", "11"])
    return fmean(measure(each, router.route(each, group)).score for each in snapshots)


def test_the_exported_policy_is_the_winner(sweep):
    winner = read_csv(sweep.out / "trials.csv")[0]
    expected = float(winner["best_validation_score"])
    requests = SweepFolder.open(sweep.out).read_task().validation_requests(Recipe())
    snapshots = [snapshot for snapshot, _ in requests]
    assert mean_score(sweep, "policy", snapshots) == pytest.approx(expected, abs=1e-7)


def test_the_comparison_is_on_snapshots_held_out(sweep):
    task = SweepFolder.open(sweep.out).read_task()
    assert not {s.label for s in task.test} & {s.label for s in (*task.train, *task.validation)}
    scores = {row["method"]: float(row["score"]) for row in read_csv(sweep.out / "comparison.csv")}
    test = read_snapshots(sweep.out / "data" / "test.csv")
    methods = ("policy", "exact", "local-search", "widest", "kmb-bw", "kmb-delay", "kmb-loss")
    assert scores == pytest.approx({each: mean_score(sweep, each, test) for each in methods})


def test_the_report_shows_both_tables_and_loads_nothing_else(sweep):
    report, requests, errors = (sweep.out / "report.html").as_uri(), [], []
    with browser_page() as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(report)
        text = page.inner_text("body")
        page.screenshot(path=sweep.out.parent / "report.png")
    assert (requests, errors) == ([report], [])
    assert "trial-1" in text and "trial-2" in text
    assert "regret against exact" in text
    for row in read_csv(sweep.out / "comparison.csv"):
        assert f"{row['method']}\t{float(row['score']):.4f}" in text
