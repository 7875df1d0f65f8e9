import random
import warnings
from datetime import datetime, timedelta
from itertools import pairwise, product

import numpy as np
import pytest

from rllib_m4mr.collectors import read_demands
from rllib_m4mr.envs import InputError, Topology

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")

NAMES = (["a", "b", "c"], ["1", "2", "3", "4"], ["s1", "s2", "s3", "s4", "s5"], ["0", "1", "2"])
TIME_FORMATS = ("%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%H:%M")


def line_of(nodes):
    return Topology(nodes, list(pairwise(nodes)))


def random_demands(rng, size, steps):
    return np.random.default_rng(rng.randrange(2**32)).integers(10, 900, (steps, size, size)) * (
        1.5 - 1.5 * np.eye(size)
    )


def layouts(demands, nodes, times, rng):
    """Returns the demands as rows of cells in each layout, by its name."""
    size = len(nodes)
    all_pairs = list(product(range(size), repeat=2))
    pairs = [(i, j) for i, j in all_pairs if i != j]
    flat = demands.reshape(len(demands), -1).tolist()
    numbers = list(range(size**2))

    def shuffled(rows):
        return rng.sample(rows, len(rows))

    listed = [
        [time, nodes[i], nodes[j], matrix[i, j]]
        for time, matrix in zip(times, demands, strict=True)
        for i, j in pairs
    ]
    order = shuffled(range(size))
    some_pairs = shuffled(pairs)
    joint = rng.choice(["->", "_", "-"])
    timed = [[time, *row] for time, row in zip(times, flat, strict=True)]
    return {
        "listed": [["time", "src", "dst", "demand"], *shuffled(listed)],
        "listed, no header": shuffled(listed),
        "listed, with an index": [
            ["", "Timestamp", "Origin", "Destination", "Traffic (Mbps)"],
            *([index, *row] for index, row in enumerate(listed)),
        ],
        "all pairs": [[nodes[i], nodes[j], m[i, j]] for m in demands for i, j in all_pairs],
        "all pairs by position": [[i, j, m[i, j]] for m in demands for i, j in all_pairs],
        "labelled": [
            ["from", *(nodes[j] for j in order)],
            *([nodes[i], *m[i, order]] for m in demands for i in order[::-1]),
        ],
        "named columns": [nodes, *(row for m in demands for row in m.tolist())],
        "square": [row for m in demands for row in m.tolist()],
        "flattened": flat,
        "no diagonal": [[m[pair] for pair in pairs] for m in demands],
        "a step in each column": np.transpose(flat).tolist(),
        "numbered header": [numbers, *flat],
        "header and index": [["", *numbers], *([index, *row] for index, row in enumerate(flat))],
        "index": [[index, *row] for index, row in enumerate(flat)],
        "timed rows": shuffled(timed),
        "timed rows with a header": [["time", *(f"V{n + 1}" for n in numbers)], *shuffled(timed)],
        "pair columns": [
            ["time", *(nodes[i] + joint + nodes[j] for i, j in some_pairs)],
            *shuffled(
                [[t, *(m[p] for p in some_pairs)] for t, m in zip(times, demands, strict=True)]
            ),
        ],
    }


def as_lines(rows, separator):
    def write(cell):
        if isinstance(cell, float):
            return f"{cell:g}".replace(".", "," if separator == ";" and len(rows[0]) > 1 else ".")
        return f'"{cell}"' if separator == " " and (" " in str(cell) or cell == "") else str(cell)

    return [separator.join(map(write, row)) for row in rows]


def random_files(seed, steps):
    """Yields a topology, random demands, and those in each layout, as a name and lines."""
    rng = random.Random(seed)
    nodes = NAMES[seed % len(NAMES)]
    demands = random_demands(rng, len(nodes), steps)
    form = rng.choice(TIME_FORMATS)
    start = datetime(2025, 3, 14, 12, 50)
    times = [(start + timedelta(minutes=5 * step)).strftime(form) for step in range(steps)]
    for name, rows in layouts(demands, nodes, times, rng).items():
        yield line_of(nodes), demands, name, as_lines(rows, rng.choice(",;\t |"))


def read(tmp_path, text, topology=None, encoding="utf-8", **options):
    """Returns the demands in a text, and the warnings without their places."""
    (tmp_path / "d.txt").write_text(text, encoding=encoding)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        demands = read_demands(tmp_path / "d.txt", topology or line_of(NAMES[0]), **options)
    return demands.tolist(), {str(warning.message).partition(": ")[2] for warning in caught}


@pytest.mark.parametrize("seed", range(12))
def test_random_demands_read_back_the_same_in_each_layout(tmp_path, seed):
    steps = (1, 2, 30)[seed % 3]
    encoding = ("utf-8", "utf-16", "utf-8-sig")[seed // 4 % 3]
    for topology, demands, name, lines in random_files(seed, steps):
        text = "\r\n".join(lines)
        assert read(tmp_path, text, topology, encoding)[0] == demands.tolist(), (name, text)


@pytest.mark.parametrize("seed", range(4))
def test_a_stray_line_or_table_is_never_passed_over_in_silence(tmp_path, seed):
    rng = random.Random(seed)
    for topology, demands, name, lines in random_files(seed, steps=1 + seed % 2):
        _, usual_notes = read(tmp_path, "\n".join(lines), topology)
        u, v = topology.links[0]
        strays = ["77", "7 8", f"{u} {v} 77 8 9", f"u,v,capacity,delay\n{u},{v},100,2", "x,y\n7,8"]
        for stray, position in product(strays, {0, rng.randint(1, len(lines)), len(lines)}):
            text = "\n".join([*lines[:position], stray, *lines[position:]])
            try:
                found, notes = read(tmp_path, text, topology)
            except InputError:
                continue
            assert found == demands.tolist(), (name, text)
            assert notes - usual_notes, (name, text)


@pytest.mark.parametrize("size", [32, 1001])
def test_tables_of_more_than_a_thousand_columns(tmp_path, size):
    nodes = [f"n{number}" for number in range(size)]
    demands = (np.arange(size**2).reshape(1, size, size) % 7) * (1 - np.eye(size))
    tables = {"square": demands[0].tolist()}
    if size**2 < 2000:
        tables = layouts(demands, nodes, ["10:00"], random.Random(0))
    for name, rows in tables.items():
        (tmp_path / "d.csv").write_text("\n".join(as_lines(rows, ",")))
        assert np.array_equal(read_demands(tmp_path / "d.csv", line_of(nodes)), demands), name


@pytest.mark.parametrize(
    "text",
    [
        "   a   b  c\na  0  30  5\nb  7   0  0\nc  0   0  0",
        "   0   1  2\n0  0  30  5\n1  7   0  0\n2  0   0  0",
        ",0,1,2\n0,0,30,5\n1,7,0,0\n2,0,0,0",
        ",a,b,c\n0,0,30,5\n1,7,0,0\n2,0,0,0",
        "Traffic from row to column\n\n,a,b,c\na,-,30,5\nb,7,-,0\nc,0,0,-",
        "src,a,b,c\na,,30,5\nb,7,,",
        "kbps,A,B,C,Total\nA,0,3e4,5e3,35e3\nB,7e3,0,0,7e3\nC,0,0,0,0\nTotal,7e3,3e4,5e3,42e3",
        "to\\from,a,b,c\na,0,7,0\nb,30,0,0\nc,5,0,0",
        "b,0,7,0\na,30,0,5\nc,0,0,0",
        "# b a c\n0 7 0\n30 0 5\n0 0 0",
        "0 30 5;\n7 0 0; # b\n0 0 0;",
        "0, 30, 5,\n7, 0, 0,\n0, 0, 0,",
        "0\n30\n5\n7\n0\n0\n0\n0\n0",
        "3\n0 30 5\n7 0 0\n0 0 0",
        "time,OD_1-2,OD_1-3,OD_2-1\n2005-01-01 00:00,30,5,7",
        "a->b (kbps),a->c (kbps),b->a (Gbps)\n30000,5000,0.007",
        "t,a to b,a to c,b to a\n,kbps,kbps,Mbps\n0,30000,5000,7",
        "\"('a', 'b')\",\"('a', 'c')\",\"('b', 'a')\"\n30,5,7",
        ",a,b,c,Remarks\na,0,30,5,busy\nb,7,0,0,calm",
        "0.0,1.0,2.0\n0.0,30.0,5.0\n7.0,0.0,0.0\n0.0,0.0,0.0",
        ",time,a-b,a-c,b-a\n0,10:00,30,5,7",
        "V1,V2,V3,V4,V5,V6,V7,V8,V9\n0,30,5,7,0,0,0,0,0",
        ",from,b,c,a\n0,a,30,5,0\n1,b,0,0,7\n2,c,0,0,0",
        "c,b,a,from\n5,30,0,a\n0,0,7,b\n0,0,0,c",
        "a b 30\na c 5\nb a 7",
        "1.0e+00 2.0e+00 3.0e+01\n1.0e+00 3.0e+00 5.0e+00\n2.0e+00 1.0e+00 7.0e+00",
        "source,target,kbps\na,b,30000\na,c,5000\nb,a,7000",
        "a,b,weight\na,b,30\na,c,5\nb,a,7",
    ],
)
def test_one_matrix_as_people_write_it(tmp_path, text):
    assert read(tmp_path, text)[0] == [[[0, 30, 5], [7, 0, 0], [0, 0, 0]]]


@pytest.mark.parametrize(
    "rows",
    [
        "05.03.2025,00:00,a,b,3\n04.03.2025,23:55,a,b,1\n04.03.2025,23:55,b,a,2",
        "2025-03-04,10:05:00,a,b,3\n2025-03-04,10:00:00,a,b,1\n2025-03-04,10:00:02,b,a,2",
    ],
)
def test_dates_beside_times_and_polls_a_moment_apart(tmp_path, rows):
    demands, _ = read(tmp_path, f"date,time,src,dst,demand\n{rows}")
    assert [(matrix[0][1], matrix[1][0]) for matrix in demands] == [(1, 2), (3, 0)]


@pytest.mark.parametrize(
    ("text", "flag", "first_rows"),
    [
        ("1 1 2\n1 2 3\n2 3 1", "u=1,v=2,demand=3", [[2, 3, 0]]),
        ("1 1 2\n1 2 3\n2 3 1", "layout=matrix", [[1, 1, 2]]),
        ("0 a b 5\n1 a c 6", "time=1", [[0, 5, 0], [0, 0, 6]]),
        ("0 a b 5\n1 a c 6", "u=2,v=3,demand=4", [[0, 5, 6]]),
        ("src,dst,demand\na,b,1\na,c,2\na,b,3", "repeats=add", [[0, 4, 2]]),
        ("5 1 1 1 1 1 1 1 1 1", "time=1", [[1, 1, 1]]),
        ("when,a-b,a-c\n7,1,2", "time=1", [[0, 1, 2]]),
    ],
)
def test_a_table_that_reads_two_ways_names_the_flag_that_settles_it(
    tmp_path, text, flag, first_rows
):
    with pytest.raises(InputError, match=f"--demand-columns {flag}"):
        read(tmp_path, text)
    assert [matrix[0] for matrix in read(tmp_path, text, columns=flag)[0]] == first_rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("0,30 Mbps,5000 kbps\n7,0,0\n0,0,0", "line 1: '30 Mbps' is neither a plain number"),
        (",,0\na,b,30\na,c,5", "line 1: column 1 is empty"),
        (",a,b,c", "only a header"),
        ("src,dst,demand\na,b,1\na,z,2", "line 3: 'z' is not a node"),
        ("src,dst,demand\na,b,-1", "line 2: demand is '-1'"),
        ("time,src,dst,demand\n0,a,b,1\nn/a,a,c,2", "'n/a' is not a time"),
        ("src,dst,bytes\na,b,1", "seems to be a count"),
        ("src,dst,am,pm\na,b,1,2", "--demand-columns demand=NAME"),
        ("src,dst,demand\n1,2,5", "whether from 0 or from 1"),
        ("0 30 5\n7 0 nan\n0 0 0", "matrix 0, row 1, column 2 is nan"),
        ("0 30 5\n7 0\n0 0 0", "not numbers of one width"),
        ("0 30\n70 0", "2 rows of 2 numbers, and .* has 3 nodes"),
        (",a,b,b\na,0,1,2", "repeats 'b'"),
        (",a,b,c\na,0,1,2\nb,0,0,0\na,0,1,2", "more often than others"),
        ("time,a-b,a-c,b-a,a-z\n0,1,2,3,4", "'a-z' is no pair of nodes"),
        ("time,a-b,a-c\n5,1,2\n5,1,3", "2 matrices for the time '5'"),
    ],
)
def test_a_bad_table(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_tabs_between_names_that_hold_spaces(tmp_path):
    text = "\tNode B\tNode A\nNode A\t30\t0\nNode B\t0\t7"
    assert read(tmp_path, text, line_of(["Node A", "Node B"]))[0] == [[[0, 30], [7, 0]]]


def test_chosen_lines_settle_a_file_of_two_tables(tmp_path):
    text = "u,v,capacity,delay\na,b,100,2\n\n,a,b\na,0,30\nb,7,0"
    assert read(tmp_path, text, columns="lines=4-")[0] == [[[0, 30, 0], [7, 0, 0], [0, 0, 0]]]
