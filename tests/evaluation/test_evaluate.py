import csv
import json
from statistics import fmean

import pytest
from scipy import stats

import rllib_m4mr
from rllib_m4mr.collectors import load_topology, simulate, write_snapshots
from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree
from rllib_m4mr.evaluation import evaluate
from rllib_m4mr.evaluation.results import margin_of_error
from rllib_m4mr.routing import METHODS, Policy, Router
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.routing.methods import exact
from support.browser import browser_page
from support.paths import SAMPLES
from support.problems import kite, plain_score

GROUP = Group("s", ["r"])
SAMPLE = SAMPLES / "evaluation-v1.json"
ODD = ["=1+1", "<script>alert(1)</script>", r"$\x$", "[/bold]"]


class Wasteful(Router):
    def grow(self, snapshot, group):
        return Tree(group, [("s", "b"), ("b", "r"), ("s", "a"), ("a", "x")])


@pytest.fixture
def wasteful(monkeypatch):
    monkeypatch.setattr(exact, "Wasteful", Wasteful, raising=False)
    monkeypatch.setitem(METHODS, "wasteful", f"{exact.__name__}:Wasteful")


@pytest.fixture
def odd_file(tmp_path):
    links = zip(ODD, [*ODD[1:], ODD[0]], strict=True)
    readings = [(u, v, 5 + n, 1 + n, 0.01) for n, (u, v) in enumerate(links)]
    snapshots = [Snapshot.from_readings(readings, label=label) for label in ODD[:2]]
    write_snapshots(snapshots, tmp_path / "odd.csv")
    return tmp_path / "odd.csv"


def test_figures_match_those_worked_out_by_hand(wasteful):
    result = rllib_m4mr.evaluate([kite()], group=GROUP, methods="wasteful,kmb-bw")
    direct = plain_score(kite(), GROUP, [("s", "b"), ("b", "r")])
    detour = plain_score(kite(), GROUP, [("s", "a"), ("a", "b"), ("b", "r")])
    means = result.summary["wasteful"]
    assert (means.regret, means.share_optimal) == (pytest.approx(detour - direct), 0)
    assert (means.spare_branches, means.links, means.regret_high) == (1, 2, None)
    assert result.summary["kmb-bw"].share_optimal == 1
    assert result.percent_against_kmb_bw()["wasteful"] == pytest.approx(
        {"bw_mbps": -200 / 3, "delay_per_link_ms": 12.5, "loss": -200 / 7, "links": -100 / 3}
    )


def test_the_default_is_every_registered_method(wasteful):
    assert set(evaluate([kite()], group=GROUP).summary) == set(METHODS)


def test_repeating_a_snapshots_groups_does_not_narrow_the_interval():
    values = [0.1, 0.4, 0.2, 0.9]
    _, high = stats.t.interval(0.95, 3, fmean(values), stats.sem(values))
    for copies in (1, 20):
        clusters = [[value] * copies for value in values]
        assert margin_of_error(clusters) == pytest.approx(high - fmean(values))


def test_out_of_exacts_reach_regret_is_labelled(monkeypatch):
    monkeypatch.setattr(exact, "most_receivers", lambda *_: 1)
    result = evaluate([kite()], methods="exact,spt", groups=12, group_size="1-2")
    assert (result.regret_against, list(result.summary)) == ("best tree found", ["spt"])
    labels = {(len(o.tree.group.receivers), o.regret_against) for o in result.outcomes["spt"]}
    assert labels == {(1, "optimum"), (2, "best tree found")}
    with pytest.raises(exact.TooLargeError):
        evaluate([kite()], methods="exact", group_size=2)


def test_without_exact_it_never_runs_and_regret_is_labelled(monkeypatch, m4mr, odd_file, tmp_path):
    monkeypatch.setattr(exact.ExactRouter, "grow", lambda *_: pytest.fail("exact ran"))
    options = odd_file, "--no-exact", "--json", "--out", tmp_path / "out"
    refused = m4mr("evaluate", *options, "--methods", "exact,spt")
    assert (refused.code, "Give one" in refused.err) == (2, True)
    result = json.loads(m4mr("evaluate", *options).out)
    assert set(result["summary"]) == set(METHODS) - {"exact"}
    assert result["regret_against"] == "best tree found"
    assert "exact was not run" in result["notes"][0]


def test_progress_shows_on_a_terminal_alone(monkeypatch, capsys):
    for terminal in ("0", "1"):
        monkeypatch.setenv("TTY_INTERACTIVE", terminal)
        monkeypatch.setenv("TTY_COMPATIBLE", terminal)
        monkeypatch.setenv("TERM", "xterm")
        evaluate([kite()], group=GROUP, methods="spt")
        out, err = capsys.readouterr()
        assert (out, "spt" in err) == ("", terminal == "1")


def test_the_seed_decides_the_groups():
    def groups(seed):
        result = evaluate(simulate(load_topology("paper"), 2), methods="spt", seed=seed)
        return [outcome.tree.group for outcome in result.outcomes["spt"]]

    assert groups(1) == groups(1) != groups(2)


def test_a_snapshot_that_cuts_the_group_is_left_out_and_counted():
    cut = Snapshot.from_readings(kite().readings()[:2], topology=kite().topology)
    result = evaluate([kite(), cut], group=GROUP, methods="spt")
    assert len(result.outcomes["spt"]) == 1 and "1 of 2" in result.notes[0]
    with pytest.raises(InputError, match="no working path"):
        evaluate([cut], group=GROUP)


def test_a_policy_brings_its_group_and_a_caution(wasteful):
    policy = object.__new__(Policy)
    policy.origin = "mine"
    fields = {"nodes": None, "links": None, "source": "s", "receivers": ["r"], "recipe": {}}
    policy.manifest = Manifest(observation="paths", weights=EQUAL_WEIGHTS, **fields)
    result = evaluate([kite()], policy=policy, methods="wasteful")
    assert [outcome.tree.group for outcome in result.outcomes["wasteful"]] == [GROUP]
    assert "may have seen" in result.notes[0]


def test_json_keeps_what_format_1_holds():
    stored = json.loads(SAMPLE.read_text())
    now = evaluate([kite()], group=GROUP, methods="spt,kmb-bw").as_dict()
    assert stored.keys() <= now.keys()
    for old, new in (
        (stored["trees"][0], now["trees"][0]),
        (stored["summary"]["spt"], now["summary"]["spt"]),
    ):
        for key in old.keys() - {"ms"}:
            assert new[key] == (pytest.approx(old[key]) if type(old[key]) is float else old[key])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "exat"], "exact"),
        (["--methods", ","], "names no method"),
        (["--groups", "0"], "1 or more"),
        (["--seed", "-1"], "0 or more"),
        (["--group-size", "5-2"], "range"),
        (["--groups", "2", "--requests", "file"], "only one"),
        (["--source", "nowhere", "--receivers", "b"], "odd.csv: Source 'nowhere'"),
    ],
)
def test_bad_input_leaves_nothing(arguments, message, m4mr, odd_file, tmp_path):
    done = m4mr("evaluate", odd_file, "--out", tmp_path / "out", *arguments)
    assert done.code == 2 and message in done.err
    assert not (tmp_path / "out").exists()


def test_results_are_replaced_only_when_asked(m4mr, odd_file, tmp_path):
    (tmp_path / "report.html").write_text("precious")
    command = ["evaluate", odd_file, "--out", tmp_path, "--methods", "spt", "--json"]
    assert m4mr(*command).code == 2
    assert (tmp_path / "report.html").read_text() == "precious"
    printed = json.loads(m4mr(*command, "--overwrite").out)
    assert printed == json.loads((tmp_path / "evaluation.json").read_text())
    assert (printed["format_version"], printed["requests"]) == (1, 8)


@pytest.mark.browser
def test_names_stay_text_and_the_page_has_no_errors(m4mr, odd_file, tmp_path):
    group = ["--source", ODD[0], "--receivers", ",".join(ODD[1:])]
    done = m4mr("evaluate", odd_file, "--out", tmp_path, "--methods", "spt,kmb-bw", *group)
    assert done.code == 0 and all(name in done.out for name in ODD)
    row = next(csv.DictReader((tmp_path / "trees.csv").read_text().splitlines()))
    assert (row["snapshot"], row["source"]) == ("'=1+1", "'=1+1")
    report = (tmp_path / "report.html").as_uri()
    requests = []
    errors = []
    with browser_page() as page:
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror"):
            page.on(event, lambda error: errors.append(error))
        page.goto(report)
        assert all(name in page.inner_text("body") for name in ODD)
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
    assert (requests, errors) == ([report], [])


def test_route_draws_a_tree(m4mr, odd_file, tmp_path):
    command = ["route", odd_file, "--source", ODD[0], "--receivers", ODD[2], "--json", "--plot"]
    done = m4mr(*command, tmp_path / "tree.svg")
    assert [json.loads(line)["snapshot"] for line in done.out.splitlines()] == ODD[:2]
    picture = (tmp_path / "tree.svg").read_text()
    assert f">{ODD[2]}<" in picture and "&lt;script&gt;" in picture and "<script" not in picture
    assert m4mr(*command, tmp_path / "tree.csv").code == 2
