import json
import pickle
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from rllib_m4mr.collectors import InputWarning, read_demands, read_trace, simulate
from rllib_m4mr.envs import InputError, Topology
from support.logs import read_and_tell

CASES = Path(__file__).parents[2] / "samples/cases"
LINE = Topology("abc", [("a", "b"), ("b", "c")], capacity_mbps=[10, 10], delay_ms=[1, 1])
MATRIX = np.array([[0, 1, 2], [0, 0, 0], [0, 4, 0]])
LISTED = [("a", "b", 1), ("a", "c", 2), ("c", "b", 4)]


def test_demands_take_their_paths_in_turn_and_load_multiplies_them():
    snapshots = simulate(LINE, 3, demands=[MATRIX, 0 * MATRIX], load=0.5)
    assert [snapshot.bw_mbps.tolist() for snapshot in snapshots] == [[8.5, 7], [10, 10], [8.5, 7]]


@pytest.mark.filterwarnings("ignore:.*--demand-unit is unused")
def test_every_format_gives_the_same_matrix(tmp_path):
    sndlib = "<demand><source>{}</source><target>{}</target><demandValue>{}</demandValue></demand>"
    (tmp_path / "1.xml").write_text(
        "<network><meta><unit>MBITPERSEC</unit></meta><demands>"
        f"{''.join(sndlib.format(*row) for row in LISTED)}</demands></network>"
    )
    totem = "".join('<src id="{}"><dst id="{}">{}000</dst></src>'.format(*row) for row in LISTED)
    (tmp_path / "2.xml").write_text(f"<File><IntraTM>{totem}</IntraTM></File>")
    order = [2, 0, 1]
    np.savez(tmp_path / "3.npz", 1000 * MATRIX[np.ix_(order, order)], nodes=["c", "a", "b"])
    np.save(tmp_path / "4.npy", 1000 * MATRIX.reshape(1, 9))
    with pytest.warns(InputWarning, match=r"4\.npy: took the rows and columns to be nodes a, b, c"):
        assert read_demands(tmp_path, LINE, unit="kbps").tolist() == [MATRIX.tolist()] * 4


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"demands": np.ones((2, 2))}, r"shape \(2, 2\).*the 3 nodes"),
        ({"demands": -MATRIX}, "matrix 0, row 0, column 1 is -1"),
        ({"demands": MATRIX.astype(object)}, "Python objects"),
        ({"demands": MATRIX, "nodes": ["a", "b", "z"]}, "'z' is not a node"),
        ({"demands": MATRIX, "nodes": ["a", "b", "b"]}, "each node .* once"),
        ({"one": MATRIX, "other": MATRIX}, "holds 2 arrays"),
    ],
)
def test_bad_demands_are_named(tmp_path, arrays, message):
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(InputError, match=rf"d\.npz.*{message}"):
        read_demands(tmp_path / "d.npz", LINE)


def read_with_warnings(path, **options):
    demands, told = read_and_tell(read_demands, path, LINE, **options)
    return demands.tolist(), told


def sndlib_xml(value, time="20040301-0000", extra=""):
    return (
        f"<network><meta><time>{time}</time><unit>MBITPERSEC</unit><origin>us</origin></meta>"
        "<networkStructure/><demands><demand><source>a</source><target>b</target>"
        f"<demandValue>{value}</demandValue></demand>{extra}</demands></network>"
    )


SNDLIB_TEXT = """?SNDlib native format; type: network; version: 1.0
# A comment.
META (
  unit = MBITPERSEC
)
NODES (
  a ( 0 0 )
)
DEMANDS (
  a_b ( a b ) 1 5 UNLIMITED
)
"""


@pytest.mark.parametrize(
    ("name", "topology", "expected"),
    [
        ("demands-all-pairs.txt", "ring.csv", [{"1 2": 60}]),
        (
            "demands-numbered-header.csv",
            "triangle.csv",
            [{"ash birch": rate, "ash cedar": 5, "birch ash": 7} for rate in (30, 40)],
        ),
        (
            "demands-labelled.csv",
            "triangle.csv",
            [{"ash birch": 30, "ash cedar": 5, "birch ash": 7}],
        ),
        (
            "demands-listed.csv",
            "triangle.csv",
            [{"ash birch": 30, "birch ash": 7}, {"ash birch": 40}],
        ),
        (
            "hist",
            "triangle.csv",
            [{"ash birch": rate, "ash cedar": 5, "birch ash": 7} for rate in (30, 40)],
        ),
    ],
)
def test_peoples_demands_load_the_right_links(m4mr, tmp_path, name, topology, expected):
    out = tmp_path / "o.csv"
    options = ["--trace", "--demand-unit", "mbps", "--out", out]
    result = m4mr("simulate", CASES / topology, "--demands", CASES / name, *options)
    assert result.code == 0, result.err
    assert ("left out 1.opt" in result.err) == (name == "hist")
    trace = read_trace(out)
    arcs = [arc for u, v in trace.topology.links for arc in (f"{u} {v}", f"{v} {u}")]
    loads = [dict(zip(arcs, step, strict=True)) for step in trace.load_mbps.tolist()]
    assert [{arc: load for arc, load in step.items() if load} for step in loads] == expected


def test_the_demands_have_a_flag_of_their_own_for_columns(m4mr, tmp_path):
    (tmp_path / "d.csv").write_text("x,y,mean,peak\nash,birch,30,90\n")
    command = ["simulate", CASES / "triangle.csv", "--trace", "--out", tmp_path / "o.csv"]
    choices = ["--demand-columns", "src=x,dst=y,demand=peak"]
    assert "Give both" in m4mr(*command, *choices).err
    command += ["--demands", tmp_path / "d.csv"]
    assert "give --demand-columns u=NAME,v=NAME,demand=NAME" in m4mr(*command).err
    assert "left out the column 'mean'" in m4mr(*command, *choices).err
    assert read_trace(tmp_path / "o.csv").load_mbps.max() == 90


def save_foreign(kind, folder):
    """Saves two steps as `kind`, and returns the file."""
    steps = np.array([MATRIX, 2 * MATRIX])
    path = folder / f"my demands.{kind}"
    if kind.isdigit():
        path.write_bytes(pickle.dumps(steps, protocol=int(kind)))
    elif kind == "pkl":
        path.write_bytes(pickle.dumps(list(steps)))
    elif kind == "json":
        path.write_text(json.dumps(steps.tolist()))
    elif kind == "jsonl":
        path.write_text("\n".join(map(str, steps.reshape(2, 9).tolist())))
    elif kind == "npy":
        np.save(path, steps.astype(object))
    elif kind == "npz":
        np.savez(path, tm=steps.astype(object), seed=1)
    elif kind == "mat":
        pytest.importorskip("scipy.io").savemat(path, {"tm": steps, "n": 3})
    else:
        estimates = steps.reshape(2, 9, 1) + np.arange(5)
        np.savetxt(path, estimates.reshape(2, 45), delimiter="," if kind == "csv" else " ")
    return path


@pytest.mark.parametrize(
    ("kind", "seems"),
    [
        *((kind, "a Python pickle") for kind in ("0", "2", "5", "pkl")),
        ("json", "JSON"),
        ("jsonl", "JSON"),
        ("npy", "Python objects"),
        ("npz", "Python objects"),
        ("mat", "MATLAB"),
        ("txt", "5 values for each of the 9 pairs"),
        ("csv", "5 values for each of the 9 pairs"),
    ],
)
@pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
def test_the_advice_for_a_foreign_file_works(tmp_path, monkeypatch, kind, seems):
    path = save_foreign(kind, tmp_path)
    with pytest.raises(InputError, match=seems) as refusal:
        read_demands(path, LINE)
    python, flag, program, *arguments = shlex.split(str(refusal.value).splitlines()[1])
    assert (python, flag) == ("python", "-c")
    monkeypatch.setattr(sys, "argv", [flag, *arguments])
    exec(program, {})
    assert read_demands(f"{path}.npy", LINE).tolist() == [MATRIX.tolist(), (2 * MATRIX).tolist()]


def test_other_files_are_named_for_what_they_seem(tmp_path):
    with pytest.raises(InputError, match="5 values for each"):
        read_demands(CASES / "five-per-pair.txt", CASES / "triangle.csv")
    (tmp_path / "d").write_bytes(np.arange(9, dtype=np.int32).tobytes())
    with pytest.raises(InputError, match="seems to be binary"):
        read_demands(tmp_path / "d", LINE)
    (tmp_path / "d").write_text("<graph/>")
    with pytest.raises(InputError, match="is XML, but not a traffic matrix"):
        read_demands(tmp_path / "d", LINE)


def test_a_folder_is_put_in_time_order_and_all_else_is_named(tmp_path):
    (tmp_path / "first.xml").write_text(sndlib_xml(2, "20040301-0005"))
    (tmp_path / "second.xml").write_text(sndlib_xml(1))
    (tmp_path / "README").write_text("Notes")
    demands, notes = read_with_warnings(tmp_path)
    assert [matrix[0][1] for matrix in demands] == [1, 2]
    assert "left out README" in notes
    assert "left out <origin>, <networkStructure>" in notes


@pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
def test_a_folder_of_tables_with_notes_or_with_a_step_in_another_format(tmp_path):
    (tmp_path / "README.txt").write_text("Notes")
    for day in (10, 9):
        (tmp_path / f"day{day}.csv").write_text(f"time,u,v,demand_mbps\n1,a,b,{day}\n0,a,b,1\n")
    assert [matrix[0][1] for matrix in read_demands(tmp_path, LINE)] == [1, 9, 1, 10]
    np.save(tmp_path / "day11.npy", MATRIX)
    with pytest.raises(InputError, match=r"day9\.csv could hold demands"):
        read_demands(tmp_path, LINE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sndlib_xml(1, extra="<Demand/>"), "<Demand> in <demands> could hold a demand"),
        (sndlib_xml(1, extra="a c 5"), "'a c 5' in <demands> could be a demand"),
        (sndlib_xml("1</demandValue><demandValue>2"), "<demandValue> twice"),
        (SNDLIB_TEXT + "a_c ( a c ) 1 5 UNLIMITED", "line 12: .* is in no section"),
        (SNDLIB_TEXT + "DEMANDS (\n)", "2 sections of DEMANDS"),
        ("DEMANDS 2\nlabel src dest bw\nd0 0 1 5\n", "states 2 demands, and has 1"),
    ],
)
def test_a_part_of_a_document_that_could_be_a_demand_stops_reading(tmp_path, text, cause):
    (tmp_path / "d").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_demands(tmp_path / "d", LINE)


@pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
def test_the_text_formats_of_sndlib_and_repetita(tmp_path):
    (tmp_path / "d").write_text(SNDLIB_TEXT)
    demands, notes = read_with_warnings(tmp_path / "d")
    assert demands[0][0] == [0, 5, 0]
    assert "left out comments, NODES." in notes
    (tmp_path / "d").write_text("DEMANDS 3\nlabel src dest bw\nd0 0 1 500\nd1 0 2 9\nd2 0 1 500\n")
    assert read_demands(tmp_path / "d", LINE)[0, 0].tolist() == [0, 1, 0.009]


def test_an_archive_of_several_arrays(tmp_path):
    steps = [2 * MATRIX, MATRIX]
    np.savez(tmp_path / "d.npz", real=steps, forecast=steps, times=["10:05", "10:00"])
    demands, notes = read_with_warnings(tmp_path / "d.npz", columns="array=real")
    assert demands == [MATRIX.tolist(), (2 * MATRIX).tolist()]
    assert "left out the array 'forecast'" in notes
    with pytest.raises(InputError, match="has no use for 'demand'"):
        read_demands(tmp_path / "d.npz", LINE, columns="array=real,demand=3")
