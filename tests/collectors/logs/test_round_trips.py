"""One random trace, written in each layout, order and unit, reads back as the same trace."""

import zlib
from itertools import product

import pytest

from rllib_m4mr import read_trace
from rllib_m4mr.collectors.tables import splitting
from support.logs import TIME_SPELLINGS, UNITS, RandomLog, as_text

pytestmark = pytest.mark.filterwarnings("error", "ignore::rllib_m4mr.InputWarning")

LAYOUTS = [
    "standard",
    "load only",
    "link in one column",
    "both ways in a row",
    "by port",
    "received by port",
    "a column for each link",
    "a column for each port",
]
ORDERS = {
    "oldest first": lambda rows, rng: rows,
    "newest first": lambda rows, rng: rows[::-1],
    "series by series": lambda rows, rng: sorted(rows, key=lambda row: str(row[1:3])),
    "shuffled": lambda rows, rng: [rows[index] for index in rng.permutation(len(rows))],
}


def seeded_log(*case):
    return RandomLog(zlib.crc32(repr(case).encode()))


def save(path, log, layout, unit, order, spelling):
    header, rows = log.table(layout, UNITS[unit])
    rows = [[TIME_SPELLINGS[spelling](time), *rest] for time, *rest in ORDERS[order](rows, log.rng)]
    text = as_text([header, *rows], log.rng.choice(list(",;\t| ")))
    path.write_bytes(text.encode(log.rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("in_bulk", [False, True])
def test_each_layout_order_and_unit(tmp_path, monkeypatch, layout, in_bulk):
    if in_bulk:
        monkeypatch.setattr(splitting, "MIN_BULK_CHARACTERS", 0)
    for unit, order in product(UNITS, ORDERS):
        log = seeded_log(layout, unit, order, in_bulk)
        spelling = log.rng.choice(list(TIME_SPELLINGS))
        print(unit, order, spelling)
        file = save(tmp_path / "log.csv", log, layout, unit, order, spelling)
        log.assert_is(read_trace(file, topology=None if layout == "standard" else log.topology))


@pytest.mark.parametrize("spelling", TIME_SPELLINGS)
def test_each_spelling_of_time_orders_the_steps_and_times_a_counter(tmp_path, spelling):
    for order in ORDERS:
        log = seeded_log(spelling, order)
        file = save(tmp_path / "log.csv", log, "load only", "64-bit counter", order, spelling)
        log.assert_is(read_trace(file, topology=log.topology))


@pytest.mark.parametrize("layout", LAYOUTS[:6])
@pytest.mark.parametrize("unit", ["Mbit/s", "64-bit counter"])
def test_polls_that_are_a_moment_apart_make_one_step(tmp_path, layout, unit):
    log = seeded_log(layout, unit)
    header, rows = log.table(layout, UNITS[unit])
    rows_in_a_poll = len(rows) // len({row[0] for row in rows})
    rows = [
        [time + index % rows_in_a_poll * 0.4, *rest] for index, (time, *rest) in enumerate(rows)
    ]
    (tmp_path / "log.csv").write_text(as_text([header, *ORDERS["shuffled"](rows, log.rng)]))
    log.assert_is(read_trace(tmp_path / "log.csv", topology=log.topology))


@pytest.mark.parametrize(
    ("metric", "unit"),
    [
        ({}, "bit/s"),
        ({"__name__": "node_network_transmit_bytes_total"}, "64-bit counter"),
        ({"__name__": "ifOutOctets"}, "32-bit counter"),
        ({"__name__": "port:transmit_bytes:rate5m"}, "bytes/s"),
        ({"__name__": "link_load_mbps"}, "Mbit/s"),
    ],
)
def test_a_prometheus_range_query(tmp_path, metric, unit):
    log = seeded_log(metric)
    (tmp_path / "answer.json").write_text(log.prometheus(metric, UNITS[unit]))
    log.assert_is(read_trace(tmp_path / "answer.json", topology=log.topology))


@pytest.mark.parametrize("unit", ["bare percent", "32-bit counter"])
def test_a_folder_is_one_log_however_it_was_cut(tmp_path, unit):
    log = seeded_log(unit)
    header, rows = log.table("load only", UNITS[unit])
    for number, part in enumerate((rows[7:], rows[:7])):
        (tmp_path / f"{number}.csv").write_text(as_text([header, *part]))
    log.assert_is(read_trace(tmp_path, topology=log.topology))
