import pytest
from hypothesis import given
from hypothesis import strategies as st

from rllib_m4mr.collectors import InputWarning, read_snapshots, write_snapshots
from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.envs import InputError, Snapshot
from support.paths import SAMPLES

SAMPLE = SAMPLES / "snapshots-v1.csv"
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
    snapshots = read_snapshots(SAMPLE)
    first, second = snapshots
    assert contents(snapshots) == EXPECTED
    assert first.topology is second.topology
    assert second.up.tolist() == [True, True, False, False]


def test_a_folder_reads_its_csv_files_in_natural_order(tmp_path):
    for name in ("s10.CSV", "s2.csv", ".s1.csv", "~$s2.csv", "s3.csv.part"):
        (tmp_path / name).write_text(f"{HEADER}{name},a,b,1,1,0\n")
    (tmp_path / "s4.csv").write_text(HEADER)
    assert [snapshot.label for snapshot in read_snapshots(tmp_path)] == ["s2.csv", "s10.CSV"]


def test_a_file_may_vanish_while_its_folder_is_read(tmp_path, monkeypatch):
    for name in "123":
        (tmp_path / f"{name}.csv").write_text(f"{HEADER}t{name},a,b,1,1,0\n")

    def read_while_rotating(file, _):
        (tmp_path / "2.csv").unlink(missing_ok=True)
        return read_text(file)

    monkeypatch.setattr(
        "rllib_m4mr.collectors.formats.snapshot_files.read_text_or_sheet", read_while_rotating
    )
    assert [snapshot.label for snapshot in read_snapshots(tmp_path)] == ["t1", "t3"]


def test_a_label_that_recurs_in_a_folder_goes_on_or_is_kept_apart(tmp_path):
    for name, row in {"1": "t,a,b,1,1,0", "2": "t,b,c,2,1,0", "3": "t,b,a,3,1,0"}.items():
        (tmp_path / f"{name}.csv").write_text(HEADER + row)
    with pytest.warns(InputWarning, match=r"3\.csv, line 2: an earlier file"):
        assert contents(read_snapshots(tmp_path)) == [
            ("t", [("a", "b", 1, 1, 0), ("b", "c", 2, 1, 0)]),
            ("3/t", [("a", "b", 3, 1, 0)]),
        ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("t,b,c,-1,1,0", "bw_mbps is '-1'"),
        ("t,b,c,1_0,1,0", "bw_mbps is '1_0'"),
        ("t,b,c,1,nan,0", "delay_ms is 'nan'"),
        ("t,b,c,1,inf,0", "delay_ms is 'inf'"),
        ("t,b,c,1,1,1.5", "loss is '1.5'.*from 0 to 1.*--loss-unit percent"),
        ("t,b,c,1,1,101%", "loss is '101%'"),
        ("t,b,c,1e999,1,0", "bw_mbps is '1e999'"),
        ("t,b,c,1e308 Gbps,1,0", "bw_mbps is '1e308 Gbps'"),
        ("t,b,c,#DIV/0!,1,0", "bw_mbps is '#DIV/0!'"),
        ("t,b,c,about 5,1,0", "bw_mbps is 'about 5'"),
        ("t,b,c,5 ms,1,0", "bw_mbps is '5 ms'. 'ms' is no unit of it"),
        ("t,b,c,1.2.3,1,0", "bw_mbps is '1.2.3'"),
        ('t,b,c,"1,234",1,0', "'1,234' may have a decimal mark or a thousands separator"),
        ("t,b,c,1,,0", "delay_ms is empty"),
        (",b,c,1,1,0", "snapshot is empty"),
        ("t,b,c,1,1", "the row has 5 cells"),
        ("t,b,c,1,5,1,0", "the row has 7 cells"),
        ("t,a,b,2,1,0", "snapshot 't' already has link a-b"),
        ('t,"b,c,1,1,0\nt,c,d,1,1,0', ".*quotes"),
        ("t,b\0,c,1,1,0", "there is a zero byte"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"{HEADER}t,a,b,1,1,0\n\n{row}\n", encoding="latin-1")
    with pytest.raises(InputError, match=rf"s\.csv, line 4: {message}"):
        read_snapshots(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (HEADER.replace("loss", "jitter"), "lacks column 'loss'"),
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
    st.tuples(amounts, amounts, st.floats(0, 1)).filter(lambda values: any(values[:2])),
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
