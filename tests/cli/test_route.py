import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rllib_m4mr.envs import Group
from rllib_m4mr.routing.methods.kmb import KmbByDelay
from support.paths import SAMPLES

SNAPSHOTS, REQUESTS = SAMPLES / "snapshots-v1.csv", SAMPLES / "requests-v1.jsonl"


def objects(result):
    assert result.code == 0
    return [json.loads(line) for line in result.out.splitlines()]


def test_requests_are_answered_in_order(m4mr):
    first, second = objects(m4mr("route", SNAPSHOTS, "--requests", REQUESTS, "--json"))
    assert (first["snapshot"], first["links"]) == ("t1", [["b", "a"], ["a", "c"]])
    assert second.pop("ms") > 0
    assert second == {
        "snapshot": "t2",
        "source": "a",
        "receivers": ["b", "d"],
        "method": "refined",
        "links": [["a", "b"], ["b", "c"], ["c", "d"]],
        "score": pytest.approx(13.25 / 21.5 + 1 - (10.25 - 3) / (50.25 - 3) + 0.5),
        "bw_mbps": 13.25,
        "delay_ms": 10.25,
        "loss": 0.5,
    }


def test_a_group_is_routed_in_every_snapshot_with_the_method_and_weights(m4mr):
    options = ["--source", "a", "--receivers", "c", "--method", "kmb-loss", "--weights", "0,0,2"]
    found = objects(m4mr("route", SNAPSHOTS, *options, "--json"))
    assert [(each["snapshot"], each["score"]) for each in found] == [("t2", 1.998), ("t1", 0)]


def test_the_table_keeps_names_as_they_are(m4mr, tmp_path):
    (tmp_path / "s.csv").write_text("snapshot,u,v,bw_mbps,delay_ms,loss\n[/b],[red],x,4,2,0\n")
    result = m4mr("route", tmp_path / "s.csv", "--source", "[red]", "--receivers", "x")
    row = dict(zip(*map(str.split, result.out.splitlines()), strict=True))
    assert (row["snapshot"], row["bw_mbps"], row["links"]) == ("[/b]", "4.00", "[red]>x")


def test_bare_numbers_in_requests_are_names(m4mr, tmp_path):
    (tmp_path / "s.csv").write_text("snapshot,u,v,bw_mbps,delay_ms,loss\n0,1,1.10,4,2,0\n")
    (tmp_path / "r").write_text('{"snapshot": 0, "source": 1, "receivers": [1.10], "id": 7}')
    (found,) = objects(m4mr("route", tmp_path / "s.csv", "--requests", tmp_path / "r", "--json"))
    assert found["links"] == [["1", "1.10"]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"snapshot": "t1", "source": "a", "receivers": ["d"]}', "no working path to 'd'"),
        ('{"snapshot": "t1", "source": "a", "receivers": ["z"]}', "'z' is not a node"),
        ('{"snapshot": "t1", "source": "a", "receivers": "bc"}', "must be a list"),
        ('{"snapshot": "t1", "source": null, "receivers": ["b"]}', "None is not a name"),
        ('{"snapshot": "t11", "source": "a", "receivers": ["b"]}', "Did you mean 't1'"),
        ('{"snapshot": "t1", "source": "a"}', "'receivers' is missing"),
        ('{"source": "a", "source": "b"}', "'source' is given twice"),
        ('{"snapshot": ', "not one JSON object"),
    ],
)
def test_one_bad_request_stops_the_run_before_any_output(m4mr, tmp_path, line, message):
    (tmp_path / "r.jsonl").write_text(f"{REQUESTS.read_text()}\n{line}\n")
    result = m4mr("route", SNAPSHOTS, "--requests", tmp_path / "r.jsonl", "--json")
    assert (result.code, result.out) == (2, "")
    assert "r.jsonl, line 4: " in result.err
    assert message in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give either"),
        (["--source", "a", "--receivers", "b", "--requests", REQUESTS], "Give either"),
        (["--source", "a", "--receivers", "d"], "Snapshot 't1'"),
        (["--requests", REQUESTS, "--method", "kmb-b"], "Did you mean 'kmb-bw'"),
        (["--requests", REQUESTS, "--weights", "1,1"], "Give three numbers"),
        (["--requests", "absent.jsonl"], "Can't read absent.jsonl"),
    ],
)
def test_bad_options_exit_2(m4mr, options, message):
    result = m4mr("route", SNAPSHOTS, *options, "--json")
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("trained", "warned"),
    [(None, False), (Group("a", ["c", "b"]), False), (Group("a", ["b"]), True)],
)
def test_a_policy_for_another_group_brings_a_warning(m4mr, monkeypatch, trained, warned):
    router = KmbByDelay(policy=SimpleNamespace(manifest=SimpleNamespace(group=trained)))
    monkeypatch.setattr("rllib_m4mr.routing.make_router", lambda *_, **__: router)
    options = ["--source", "a", "--receivers", "b,c", "--method", "policy", "--json"]
    result = m4mr("route", SNAPSHOTS, *options)
    assert [each["method"] for each in objects(result)] == ["policy", "policy"]
    assert ("trained for a → {b}" in result.err) == warned


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "rllib_m4mr", "route", SNAPSHOTS, "--requests", REQUESTS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_terms_come_from_flags_or_requests_and_a_slip_is_pointed_out(m4mr, tmp_path):
    (tmp_path / "s.csv").write_text(
        "u,v,bw_mbps,delay_ms,loss\na,b,90,2,0\nb,c,90,2,0\na,c,5,3,0\n"
    )
    group = {"snapshot": "s", "source": "a", "receivers": ["c"]}
    asked = [{"note": "x", "max_delay": 3}, {"max_delay_ms": 3}, {"rate_mbps": 6}]
    (tmp_path / "r.jsonl").write_text("\n".join(json.dumps(group | each) for each in asked))
    route = "route", tmp_path / "s.csv", "--requests", tmp_path / "r.jsonl", "--json"
    result = m4mr(*route)
    assert [json.loads(line)["delay_ms"] for line in result.out.splitlines()] == [4, 3, 4]
    assert result.err.count("Warning") == 2
    assert "left out the key 'note'" in result.err
    assert "Did you mean 'max_delay_ms'" in result.err
    refused = m4mr(*route, "--max-delay-ms", 3.5)
    assert (refused.code, refused.out) == (2, "")
    assert "4 ms to 'c'" in refused.err
