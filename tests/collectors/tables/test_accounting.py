"""Nothing that is added to a valid table changes the answer in silence."""

import warnings
import zlib

import numpy as np
import pytest

from rllib_m4mr import InputError, InputWarning, read_snapshots, read_trace
from rllib_m4mr.collectors.tables import bulk, splitting
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from support.logs import as_text, read_and_tell
from support.traces import rows_of

LINKS = [("ash", "birch"), ("birch", "cedar"), ("cedar", "dale"), ("ash", "dale")]
ARCS = [*LINKS, *(link[::-1] for link in LINKS)]
TABLES = {
    "trace": [
        ["time", "u", "v", "capacity_mbps", "delay_ms", "load_mbps"],
        *([time, *arc, 100, 2, time + 1] for time in (0, 5) for arc in ARCS),
    ],
    "snapshots": [
        ["snapshot", "u", "v", "bw_mbps", "delay_ms", "loss"],
        *([label, *link, 50, 2, 0] for label in ("t0", "t1") for link in LINKS),
    ],
    "links": [["u", "v", "capacity_mbps", "delay_ms"], *([*link, 100, 2] for link in LINKS)],
    "links with a cost": [["src", "dst", "cost"], *([*link, 3] for link in LINKS)],
    "bare links": [[*link, "100Mbps", "2ms"] for link in LINKS],
}
STRAY_TABLES = [
    [["name", "lon", "lat"], ["ash", 1, 50], ["birch", 2, 51]],
    [["source", "dest", "traffic"], ["ash", "cedar", 7], ["birch", "dale", 9]],
    [["source", "dest", "traffic", "priority"], ["ash", "cedar", 7, 1]],
    [["left", "right", "speed", "wait"], ["elm", "fir", 400, 1], ["fir", "gum", 400, 1]],
    [["DEMANDS"], ["when", "from", "to", "low", "high", "mean"], [9, "ash", "cedar", 1, 3, 2]],
]


def read(kind, file, **options):
    if kind == "trace":
        trace = read_trace(file, **options)
        return [rows_of(trace, step) for step in range(len(trace))]
    if kind == "snapshots":
        return [snapshot.readings() for snapshot in read_snapshots(file, **options)]
    topology, _, notes = load_topology_report(file, Hints(**options))
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=1)
    return topology.links, topology.capacity_mbps.tolist(), topology.delay_ms.tolist()


@pytest.fixture(params=["by line", "in bulk"])
def read_text(request, tmp_path, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(splitting, "MIN_BULK_CHARACTERS", 0)
        monkeypatch.setattr(bulk, "BLOCK_CHARACTERS", 200)

    def read_text(kind, text, **options):
        (tmp_path / "table.txt").write_text(text, newline="")
        return read_and_tell(read, kind, tmp_path / "table.txt", **options)

    return read_text


def stray_line(rows, rng):
    """A row of data that doesn't belong where it will be put."""
    row = list(rows[-1])
    row[row.index("ash")] = "elm"
    return [row[:-1], [*row, 7], [4, 3, 2, 1, 0, 9, 8], ["# " + str(row[0]), *row[1:]]][
        rng.integers(4)
    ]


@pytest.mark.parametrize("kind", TABLES)
def test_a_stray_table_or_line_never_changes_the_answer_in_silence(read_text, kind):
    rng = np.random.default_rng(zlib.crc32(kind.encode()))
    rows = TABLES[kind]
    outcomes = set()
    for _ in range(60):
        separator = rng.choice(list(",;\t| "))
        right, usually_told = read_text(kind, as_text(rows, separator))
        if rng.random() < 0.5:
            gap = [[]] * rng.integers(2)
            stray = [*gap, *STRAY_TABLES[rng.integers(len(STRAY_TABLES))], *gap]
            position = rng.choice([0, len(rows)])
        else:
            stray = [stray_line(rows, rng)]
            position = rng.integers(len(rows) + 1)
        stray_separator = separator if rng.random() < 0.7 else rng.choice(list(",;\t| "))
        parts = (rows[:position], separator), (stray, stray_separator), (rows[position:], separator)
        text = "".join(as_text(*part) for part in parts)
        try:
            answer, told = read_text(kind, text)
        except InputError:
            outcomes.add("refused")
            continue
        if answer == right:
            outcomes.add("read")
            assert told.count("left out") > usually_told.count("left out"), text
        elif kind == "links with a cost":  # A short row is a link with no cost.
            assert set(answer[0]) - set(right[0]) == {("dale", "elm")}, text
        else:  # A header may be that of the bare rows.
            assert kind == "bare links", text
            assert "left out 'traffic'" in told or "fewer cells than the header" in told, text
    assert outcomes == {"refused", "read"}


@pytest.mark.parametrize("kind", list(TABLES)[:4])
def test_a_row_above_the_header_stops_the_reader_and_lines_settle_it(read_text, kind):
    header, *rows = TABLES[kind]
    text = as_text([rows[0], header, *rows])
    with pytest.raises(InputError, match=r"line 1: .* could be data.*lines"):
        read_text(kind, text)
    right, _ = read_text(kind, as_text([header, *rows]))
    assert read_text(kind, text, columns={"lines": "2-"})[0] == right
    assert read_text(kind, text + "END\n", columns=f"lines=2-{len(rows) + 2}")[0] == right


@pytest.mark.parametrize(
    "top",
    [
        "Links of the lab, as of 4 March 2025",
        "Site,Ashby\nInterval,300\nOperator,Night shift",
        "Links from ash to dale",
        "name,lon,lat\nash,1,50\nbirch,2,51\n",
        "Run 1 of 3\nSeed is set 42",
        "4 4",
        "2025",
    ],
)
def test_what_cannot_be_links_is_left_out_and_named(read_text, top):
    text = as_text(TABLES["links"])
    answer, told = read_text("links", f"{top}\n{text}")
    assert answer == read_text("links", text)[0]
    assert f"left out what stands above the table: '{top.splitlines()[0]}'" in told


@pytest.mark.parametrize("choice", ["lines=5", "lines=0-3", "lines=4-2", "lines=90-"])
def test_a_bad_choice_of_lines(read_text, choice):
    with pytest.raises(InputError, match=r"Write it as lines=5-20|nothing in lines"):
        read_text("links", as_text(TABLES["links"]), columns=choice)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",ash,", ', "ash",'),
        lambda text: text.replace(",ash,", ',"ash",'),
        lambda text: text.replace("\r\n", "\r"),
        lambda text: text.replace("\r\n", "\n\n,,,,,\n"),
        lambda text: text.replace("\r\n", "\n-----,--,--,--,--,--\n", 1),
        lambda text: text.replace("\r\n", "\ns,,,Mbit/s,ms,Mbit/s\n", 1),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",100,", ",0.1 Gbps,"),
        lambda text: text.replace(",", ";").replace(";2;", ";2,0;"),
        lambda text: text + text,
    ],
)
def test_both_ways_of_splitting_give_the_same_cells(read_text, change):
    text = as_text(TABLES["trace"])
    assert read_text("trace", change(text)) == read_text("trace", text)


def test_both_ways_of_splitting_name_the_same_line(read_text):
    text = as_text(TABLES["trace"]).replace("\r\n", "\r\n\r\n")
    with pytest.raises(InputError, match="line 33: load_mbps is '-6'"):
        read_text("trace", text.replace("5,dale,ash,100,2,6", "5,dale,ash,100,2,-6"))


def test_a_first_link_with_a_bad_value_is_not_taken_for_a_header(read_text):
    with pytest.raises(InputError, match="line 1: column 3 is 'NaN'"):
        read_text("links", "nodeA,nodeB,NaN,5\nnodeB,nodeC,250,3")


def test_between_tabs_a_space_is_part_of_a_cell(read_text):
    (links, _, delays), _ = read_text("links", "Node 1\tNode 2\t5\nNode 2\tNode 3\t7")
    assert (links, delays) == ((("Node 1", "Node 2"), ("Node 2", "Node 3")), [5, 7])


def test_a_first_row_of_words_is_a_link_like_the_others(read_text):
    text = "a,b,fibre\nb,c,fibre\nc,a,copper"
    (links, _, _), _ = read_text("links", text, columns="u=1,v=2")
    assert len(links) == 3


def test_a_bare_column_that_is_too_large_for_delays_needs_the_flag(read_text):
    text = "0,1,10000000000.0\n1,2,2500000000.0"
    with pytest.raises(InputError, match=r"too large for delays in ms.*--columns bw=3"):
        read_text("links", text)
    assert read_text("links", text, columns="bw=3", bw="bps")[0][1] == [10_000, 2_500]
