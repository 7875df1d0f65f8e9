"""The logs in tests/samples/cases, each of which stands for a kind, through the commands."""

import csv
import json
import re
import shutil
import subprocess
import sys
from datetime import datetime
from itertools import cycle
from pathlib import Path

import pytest

from rllib_m4mr import load_recipe, read_trace
from rllib_m4mr.cli.inputs import load_training_data
from rllib_m4mr.training.task import load_task_for_recipe
from support.logs import TIME_SPELLINGS, as_text
from support.paths import ROOT, SAMPLES
from support.traces import rows_of

CASES = SAMPLES / "cases"
TRIANGLE = ("--topology", CASES / "triangle.csv")
SKIP = ("--bad-readings", "skip")
# 20 Mbit/s meet a load of 95 on a link of 100 once, before the stream moves away.
OVERLOAD = pytest.approx(15 / 115)
AS_CLEAN = [0, 0, 0, OVERLOAD, 0, 0]


@pytest.fixture
def replay(m4mr):
    def replay(name, *flags):
        streams = "--streams", CASES / "one-stream.jsonl"
        return m4mr("replay", CASES / name, *streams, "--method", "priced", "--json", *flags)

    return replay


@pytest.mark.parametrize(
    ("name", "flags", "losses", "warning"),
    [
        ("clean.csv", (), AS_CLEAN, ""),
        ("clean.csv", TRIANGLE, AS_CLEAN, ""),
        ("newest-first.csv", (), AS_CLEAN, ""),
        ("load-only.csv", TRIANGLE, AS_CLEAN, ""),
        ("no-delay.csv", TRIANGLE, AS_CLEAN, ""),
        ("no-delay.csv", (), AS_CLEAN, "each link takes 1 ms"),
        ("wide.csv", TRIANGLE, AS_CLEAN, ""),
        ("link-in-one-column.csv", (), AS_CLEAN, ""),
        ("both-ways-in-a-row.csv", (), AS_CLEAN, ""),
        ("prometheus.json", TRIANGLE, AS_CLEAN, "read as bit/s"),
        ("counter.csv", (), AS_CLEAN[1:], "as counters"),
        ("counter.csv", ("--columns", "load=tx_bytes"), AS_CLEAN[1:], "as counters"),
        ("idle-then-percent.csv", (), [0] * 350, "read as percent"),
        ("last-poll-nan.csv", SKIP, [0] * 5, "10:25:00Z: left out the step"),
        ("one-missed-poll.csv", SKIP, AS_CLEAN, "line 18: skipped"),
        ("rrd-xport.xml", (*TRIANGLE, *SKIP, "--bw-unit", "B/s"), [0], "ash-cedar, birch-cedar"),
    ],
)
def test_a_log_is_replayed(replay, name, flags, losses, warning):
    result = replay(name, *flags)
    assert [json.loads(line)["loss"] for line in result.out.splitlines()] == losses
    assert warning in result.err
    assert warning or not result.err


@pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
@pytest.mark.parametrize(
    "name",
    [
        *("clean", "newest-first", "series-by-series", "counter", "last-poll-nan", "no-delay"),
        *("one-missed-poll", "load-only", "wide", "link-in-one-column", "both-ways-in-a-row"),
    ],
)
def test_a_log_saved_with_other_separators_encodings_and_dates(tmp_path, name):
    def steps(file):
        trace = read_trace(file, topology=CASES / "triangle.csv", bad_readings="skip")
        return [rows_of(trace, step) for step in range(len(trace))]

    def seconds(time):
        return int(time if time.isdigit() else datetime.fromisoformat(time[:19] + "Z").timestamp())

    header, *rows = csv.reader((CASES / f"{name}.csv").read_text().splitlines())
    right = steps(CASES / f"{name}.csv")
    forms = zip(TIME_SPELLINGS.values(), cycle(",;\t| "), cycle(["utf-16", "utf-8-sig", "cp1252"]))
    for spell, separator, encoding in forms:
        text = as_text(
            [header, *([spell(seconds(time)), *rest] for time, *rest in rows)], separator
        )
        (tmp_path / "saved.csv").write_bytes(text.encode(encoding))
        assert steps(tmp_path / "saved.csv") == [
            {arc: pytest.approx(row) for arc, row in step.items()} for step in right
        ], text


def test_a_poll_that_the_first_series_missed_keeps_its_place():
    assert read_trace(CASES / "series-by-series.csv").times == read_trace(CASES / "clean.csv").times


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("load-only.csv", (), "no capacities. Give --topology"),
        ("wide.csv", (), "no capacities. Give --topology"),
        ("by-port.csv", (), "needs a topology that lists ports"),
        ("by-port.csv", TRIANGLE, "needs a topology that lists ports"),
        ("rrd-xport.xml", TRIANGLE, "Give --bw-unit with B/s"),
        ("one-missed-poll.csv", (), "give --bad-readings skip"),
        ("load-only.csv", ("--topology", CASES / "ring.csv"), "no link of 'ring' is called 'ash"),
        ("clean.csv", ("--load-as", "counter"), "counts no bytes"),
        ("load-only.csv", (*TRIANGLE, "--delay-unit", "s"), "--delay-unit has no use"),
        ("miniedit.mn", (), "not from a Prometheus range query"),
    ],
)
def test_a_log_is_refused_with_advice(replay, name, flags, advice):
    result = replay(name, *flags)
    assert (result.code, result.out) == (2, "")
    assert advice in result.err


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("clean.csv", ()),
        ("both-ways-in-a-row.csv", ("--columns", "tx=tx_mbps,rx=rx_mbps")),
        ("prometheus.json", TRIANGLE),
    ],
)
def test_convert_writes_a_log_as_a_trace(m4mr, tmp_path, name, flags):
    assert m4mr("convert", CASES / name, *flags, "--out", tmp_path / "trace.csv").code == 0
    converted = read_trace(tmp_path / "trace.csv")
    clean = read_trace(CASES / "clean.csv")
    assert [rows_of(converted, s) for s in range(6)] == [rows_of(clean, s) for s in range(6)]


def test_convert_says_what_a_log_lacks(m4mr, tmp_path):
    for name in ("load-only.csv", "prometheus.json", "wide.csv"):
        result = m4mr("convert", CASES / name, "--out", tmp_path / "trace.csv")
        assert "no capacities. Give --topology" in result.err


@pytest.fixture
def long_log(tmp_path):
    rows = "".join(f"{300 * step},{step % 50},5\n" for step in range(200))
    (tmp_path / "log.csv").write_text(f"time,ash-birch (Mbps),birch-ash (Mbps)\n{rows}")
    return tmp_path / "log.csv"


@pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
def test_training_takes_a_log_and_its_topology(long_log):
    topology = str(CASES / "triangle.csv")
    for data in (
        {"trace": long_log, "topology": topology},
        load_training_data(None, topology, long_log, {}, None),
        load_training_data(long_log, topology, None, {}, None),
    ):
        trace = load_task_for_recipe(load_recipe("delivery"), **data).whole
        assert rows_of(trace, 7) == {("ash", "birch"): [100, 2, 7], ("birch", "ash"): [100, 2, 5]}
        snapshot = load_task_for_recipe(load_recipe("default"), **data).train[0]
        free_mbps = 100 - int(snapshot.label) // 300 - 5
        assert snapshot.readings() == [("ash", "birch", free_mbps, 2, 0)]


CAPPED_REPLAY = """
import resource, sys
from pathlib import Path
from rllib_m4mr import cli, delivery
from rllib_m4mr.delivery import tables
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20,) * 2)
cli.main(["replay", sys.argv[1], "--method", "spt"])
"""


@pytest.mark.slow
def test_running_out_of_memory_takes_one_line_that_says_how_much_is_needed(tmp_path):
    rows = "".join(f"{n},{n},{n + 1},9,1,1\n{n},{n + 1},{n},9,1,1\n" for n in range(3000))
    (tmp_path / "sparse.csv").write_text(f"time,u,v,capacity_mbps,delay_ms,load_mbps\n{rows}")
    command = [sys.executable, "-c", CAPPED_REPLAY, tmp_path / "sparse.csv"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "Memory ran out" in line
    assert "3,000 steps of 6,000 arcs. That needs about 1,099 MiB" in line


def test_the_manuals_path_from_prometheus_to_a_report(m4mr, tmp_path, monkeypatch):
    page = (ROOT / "docs/logs.md").read_text()
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/prometheus", tmp_path / "example"))
    replay, convert = (m4mr(*line.split()[1:]) for line in re.findall("^m4mr .*", page, re.M))
    assert (replay.code, convert.code) == (0, 0)
    assert Path("runs/report/report.html").exists()
    for line in (*replay.err.splitlines(), replay.out.splitlines()[0]):
        assert line in page

    first_series = json.loads(Path("load.json").read_text())["data"]["result"][0]
    assert first_series["metric"] == {"instance": "ash", "ifName": "eth1"}
    trace = read_trace("trace.csv")
    loads = [rows_of(trace, step)["ash", "birch"][2] for step in range(len(trace))]
    assert loads == pytest.approx([float(value) / 1e6 for _, value in first_series["values"]])
