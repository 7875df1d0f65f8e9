import csv
import io
import json
import random
import warnings
from itertools import pairwise, product
from pathlib import Path

import pytest

from rllib_m4mr.collectors import read_streams, simulate
from rllib_m4mr.collectors.formats.requests import read_requests
from rllib_m4mr.envs import InputError, Stream, Topology

CASES = Path(__file__).parents[2] / "samples/cases"
NODES = ["a", "b", "7", "New York", "San José", "Washington, DC"]
NETWORK = Topology(NODES, list(pairwise(NODES)))
TV = '{"name": "tv", "source": "a", "receivers": ["b"], "rate_mbps": 4, '
HEADER = "name,source,receivers,rate_mbps"


def read(tmp_path, text, topology=NETWORK, encoding="utf-8"):
    """Returns the streams in a text, and the warnings."""
    (tmp_path / "s").write_text(text, encoding=encoding)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        streams = read_streams(tmp_path / "s", topology)
    return streams, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("name", "receivers"),
    [
        ("stream-duration.jsonl", ["birch"]),
        ("stream-start-time.jsonl", ["birch"]),
        ("streams.csv", ["birch", "cedar"]),
    ],
)
def test_peoples_streams_run_at_steps_1_and_2(m4mr, name, receivers):
    streams = ["--streams", CASES / name]
    result = m4mr("replay", CASES / "clean.csv", *streams, "--method", "priced", "--json")
    steps = [json.loads(line) for line in result.out.splitlines()]
    assert [number for number, step in enumerate(steps) if step["trees"]] == [1, 2]
    assert {child for _, child in steps[1]["trees"]["news"]} >= set(receivers)
    assert not any(step["loss"] for step in steps)


def random_streams(rng):
    streams = []
    for number in range(4):
        source, *receivers = rng.sample(NODES, rng.randint(2, 5))
        start = rng.randrange(9)
        end = rng.choice([None, start + rng.randint(1, 9)])
        rate = rng.randint(1, 99) / 2
        options = rng.choice([(), (True, 2, 12.5)])
        streams.append(Stream(f"tv{number}", source, receivers, rate, start, end, *options))
    return streams


def layouts(streams, rng):
    """Yields the text of the streams in each layout."""
    objects = [vars(stream) for stream in streams]
    yield "\n".join(map(json.dumps, objects))
    lasting = []
    for fields in map(dict, objects):
        fields["start_time"] = fields.pop("start")
        end = fields.pop("end")
        lasting.append(fields | {"duration": end and end - fields["start_time"]})
    yield "\n".join(map(json.dumps, lasting))
    for rows in (objects, lasting):
        for join in (" ".join, ";".join, " | ".join, ", ".join, json.dumps, str):
            yield as_table([row | {"receivers": join(row["receivers"])} for row in rows], rng)
        yield as_table([row | {"receivers": one} for row in rows for one in row["receivers"]], rng)


def as_table(rows, rng):
    separator = rng.choice(",;\t")
    mark = "," if separator == ";" else "."
    text = io.StringIO()
    writer = csv.DictWriter(text, rng.sample(list(rows[0]), len(rows[0])), delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().replace(".", mark)


@pytest.mark.parametrize("seed", range(6))
def test_random_streams_read_back_the_same_in_each_layout(tmp_path, seed):
    rng = random.Random(seed)
    streams = random_streams(rng)
    for text in layouts(streams, rng):
        encoding = rng.choice(["utf-8", "utf-16", "cp1252"])
        assert read(tmp_path, text, encoding=encoding)[0] == streams, text


@pytest.mark.parametrize("seed", range(2))
def test_a_stray_line_or_table_is_never_passed_over_in_silence(tmp_path, seed):
    rng = random.Random(seed)
    streams = random_streams(rng)
    strays = ["77", "x,a,b,5", "x a b 5", "u,v,capacity\na,b,100", f"{HEADER}\nx,a,b,5"]
    for text in layouts(streams, rng):
        lines = text.splitlines()
        _, usual_notes = read(tmp_path, text)
        for stray, position in product(strays, {0, rng.randint(1, len(lines)), len(lines)}):
            changed = "\n".join([*lines[:position], stray, *lines[position:]])
            try:
                found, notes = read(tmp_path, changed)
            except InputError:
                continue
            assert found == streams, changed
            assert len(notes) > len(usual_notes), changed


@pytest.mark.parametrize(
    ("timing", "note"),
    [
        ('"start_step": 1, "end_step": 3', None),
        ('"start": 1, "duration_steps": 2, "end": 3', None),
        ('"startTime": 1, "stop": 3', "took 'starttime' to count the trace's steps"),
        ('"begin": 1.0, "Duration": 2', "took 'duration' to count the trace's steps"),
        ('"start": 1, "end": 3, "start_time": "10:05"', "left out the key 'start_time'"),
        ('"start": 1, "end": 3, "duration_s": 600', "left out the key 'duration_s'"),
        ('"start": 1, "end": 3, "codec": 1, "src": "b"', "left out the keys 'codec', 'src'"),
        ('"start": 1, "end": 3} // Soon\n#', "line 1 and 1 more: left out a comment"),
    ],
)
def test_the_kin_of_start_and_end_act_and_other_keys_are_named(tmp_path, timing, note):
    streams, notes = read(tmp_path, TV + timing + "}")
    assert streams == [Stream("tv", "a", ["b"], 4, 1, 3)]
    assert note in " ".join(notes) if note else not notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TV + '"start": 1, "end": 4, "duration": 2}', "gives the end 3, and end is 4"),
        (TV + '"end_time": 4, "stop": 5}', "stop is 5, and end is also 4"),
        (TV + '"duration": 0}', "Give 1 step or more"),
        (TV + '"start_time": "2025-03-04T10:05:00Z"}', "streams count a trace's steps"),
        (TV + '"start_time": 1741082700}', "streams count a trace's steps"),
        (TV + '"end_time": 2.5}', "streams count a trace's steps"),
        (TV + '"duration": "10 min"}', "streams count a trace's steps"),
        (HEADER + ",Duration (s)\ntv,a,b,4,600", "line 2: .* streams count a trace's steps"),
        (HEADER + ",end,end\ntv,a,b,4,1,2", "repeats 'end'"),
        (HEADER + "\ntv,a,b,7,4", "line 2: the row has 5 cells"),
        (HEADER + "\ntv,a,b z,4", "line 2: .*'z' is not a node"),
        (HEADER + "\ntv,a,b,4\ntv,a,7,5", "line 3: An earlier row of 'tv' has another rate_mbps"),
        (HEADER, "holds no streams"),
        ("name,source,rate\ntv,a,4", "lacks column 'receivers'"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_table_with_other_headings_units_and_a_column_for_each_receiver(tmp_path):
    text = "Src,Receiver 1,Receiver 2,Bitrate (kbps),Owner\na,b,7,4000,me\nb,a,,500,you"
    streams, notes = read(tmp_path, text)
    assert streams == [Stream("stream1", "a", ["b", "7"], 4), Stream("stream2", "b", ["a"], 0.5)]
    assert "left out the column 'Owner'" in notes[-1]


def test_receivers_whose_names_hold_spaces(tmp_path):
    text = f"{HEADER}\ntv,a,b New York,4"
    streams, notes = read(tmp_path, text, topology=None)
    assert streams[0].receivers == ("b", "New", "York")
    assert "split receivers at spaces" in notes[0]
    nodes = ["a", "b", "New", "York", "New York"]
    with pytest.raises(InputError, match="The receivers may be"):
        read(tmp_path, text, Topology(nodes, list(pairwise(nodes))))


def test_the_unused_keys_of_requests_are_named(tmp_path):
    snapshots = simulate("paper", 1)
    request = {"snapshot": snapshots[0].label, "source": "12", "receivers": ["2"]}
    (tmp_path / "r").write_text(json.dumps(request | {"links": [], "bw_mbps": 3, "id": 1}))
    with pytest.warns(UserWarning, match="left out the keys 'links', 'bw_mbps', 'id'"):
        assert read_requests(tmp_path / "r", snapshots)[0][1] == {}
