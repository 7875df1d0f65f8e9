from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rllib_m4mr.collectors import read_snapshots, write_snapshots
from rllib_m4mr.envs import InputError, Snapshot

SAMPLE = Path(__file__).parents[1] / "samples" / "snapshots-v1.csv"
HEADER = "snapshot,u,v,bw_mbps,delay_ms,loss\n"
EXPECTED = [
    (
        "t2",
        [
            ("a", "b", 21.5, 7.25, 0),
            ("a", "c", 0, 40, 0.001),
            ("b", "c", 10, 2, 0.5),
            ("c", "d", 5, 1, 0),
        ],
    ),
    ("t1", [("a", "b", 3, 6, 0), ("a", "c", 12.5, 9, 1)]),
]


def contents(snapshots):
    return [(snapshot.label, snapshot.readings()) for snapshot in snapshots]


def test_the_sample_reads_in_file_order_on_one_topology():
    first, second = snapshots = read_snapshots(SAMPLE)
    assert contents(snapshots) == EXPECTED
    assert first.topology is second.topology
    assert second.up.tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n,,,,,\r\n\r\n").encode(),
        lambda text: text.replace(",", " , ").replace("bw_mbps", "BW_Mbps").encode(),
        lambda text: text.replace("\n", ",note\n").encode(),
        lambda text: (text + "t2,b,a,21.5,7.25,0\n").encode(),
    ],
)
def test_other_ways_of_saving_read_the_same(tmp_path, save):
    (tmp_path / "s.csv").write_bytes(save(SAMPLE.read_text()))
    assert contents(read_snapshots(tmp_path / "s.csv")) == EXPECTED


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("t,b,c,-1,1,0", "bw_mbps is '-1'"),
        ("t,b,c,1_0,1,0", "bw_mbps is '1_0'"),
        ("t,b,c,1,nan,0", "delay_ms is 'nan'"),
        ("t,b,c,1,inf,0", "delay_ms is 'inf'"),
        ("t,b,c,1,1,1.5", "loss is '1.5'.*from 0 to 1"),
        ("t,b,c,1,,0", "delay_ms is empty"),
        (",b,c,1,1,0", "snapshot is empty"),
        ("t,b,c,1,1", "the row has 5 cells"),
        ("t,b,c,1,5,1,0", "the row has 7 cells"),
        ("t,b,b,1,1,0", "link b-b joins a node to itself"),
        ("t,b,a,2,1,0", "snapshot 't' already has link a-b"),
        ('t,"b,c,1,1,0\nt,c,d,1,1,0', ".*quotes"),
        ("t,\xe9,c,1,1,0", "this is not UTF-8"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"{HEADER}t,a,b,1,1,0\n\n{row}\n", encoding="latin-1")
    with pytest.raises(InputError, match=rf"s\.csv, line 4: {message}"):
        read_snapshots(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lacks column 'snapshot'"),
        (HEADER, "no rows"),
        (HEADER.replace("loss", "pkloss"), "lacks column 'loss'"),
        (HEADER.replace("loss", "loss,Loss"), "repeats column 'loss'"),
    ],
)
def test_a_bad_header_is_named(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_snapshots(tmp_path / "s.csv")


names = st.text('a01 ,"\r\né=', min_size=1, max_size=4).filter(lambda name: name == name.strip())
amounts = st.floats(0, allow_infinity=False)
links = st.dictionaries(
    st.frozensets(names, min_size=2, max_size=2),
    st.tuples(amounts, amounts, st.floats(0, 1)),
    min_size=1,
    max_size=3,
)


@given(st.dictionaries(names, links, min_size=1, max_size=3))
def test_written_snapshots_read_back_exactly(tmp_path, wanted):
    snapshots = [
        Snapshot.from_readings([(*link, *values) for link, values in rows.items()], label=label)
        for label, rows in wanted.items()
    ]
    write_snapshots(snapshots, tmp_path / "s.csv")
    assert contents(read_snapshots(tmp_path / "s.csv")) == contents(snapshots)


def test_what_would_not_read_back_is_refused_and_the_old_file_kept(tmp_path):
    good = Snapshot.from_readings([("a", "b", 1, 1, 0)], label="t")
    all_down = Snapshot.from_readings([], topology=good.topology)
    padded = Snapshot.from_readings([("a ", "b", 1, 1, 0)])
    path = tmp_path / "s.csv"
    path.write_text("old")
    for snapshots, message in [
        ([good, good], "has that label"),
        ([good, all_down], "no link is up"),
        ([padded], "a space"),
        ([], "no snapshots"),
    ]:
        with pytest.raises(InputError, match=message):
            write_snapshots(snapshots, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
