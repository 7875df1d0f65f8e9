import numpy as np
import pytest

from rllib_m4mr import (
    InputError,
    InputWarning,
    Stream,
    load_topology,
    read_streams,
    read_trace,
    simulate_streams,
    simulate_trace,
    write_streams,
    write_trace,
)
from support.paths import SAMPLES
from support.traces import rows_of

HEADER = "time,u,v,capacity_mbps,delay_ms,load_mbps\n"
TV = '{"name": "tv", "source": "a", "receivers": ["b"], '


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file.csv").write_text(text, encoding)
    return tmp_path / "file.csv"


def test_the_samples():
    trace = read_trace(SAMPLES / "trace-v1.csv")
    assert trace.times == ("0", "5", "10")
    assert rows_of(trace, 2) == {
        ("a", "b"): [100, 2.5, 90],
        ("b", "a"): [100, 2.5, 4],
        ("b", "c"): [50, 1, 0],
        ("c", "b"): [50, 1, 0],
    }
    assert read_streams(SAMPLES / "streams-v1.jsonl") == [
        Stream("tv1", "a", ["b"], 40, 1, 3),
        Stream("feed", "b", ["c"], 5, 0, 3, True, 2, 4),
    ]


def test_what_is_written_reads_back_to_the_last_digit(tmp_path):
    trace = simulate_trace(load_topology("paper"), 20, failures=0.5)
    write_trace(trace, tmp_path / "trace.csv")
    streams = simulate_streams(trace)
    write_streams(streams, tmp_path / "streams.jsonl")
    again = read_trace(tmp_path / "trace.csv")
    assert [rows_of(again, step) for step in range(20)] == [rows_of(trace, s) for s in range(20)]
    assert read_streams(tmp_path / "streams.jsonl") == streams


def test_a_spreadsheets_trace(tmp_path):
    text = "Week 1\n\nStep;From;To;Capacity (Gbps);Latency;Traffic (kbps)\n"
    text += "x;b;a;1,5;2ms;250\nx;a;b;1,5;2ms;0\n"
    trace = read_trace(saved(tmp_path, text, "utf-16"))
    assert rows_of(trace, 0) == {("b", "a"): [1500, 2, 0.25], ("a", "b"): [1500, 2, 0]}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,a,b,9,1,1\n0,b,a,9,1,1\n1,a,b,9,1,1", "line 4: time 1 has a row from a to b, but none"),
        ("0,a,b,9,1,1\n0,b,a,9,1,1\n0,a,b,9,1,2", "line 4: time 0 already has a row"),
        ("0,a,b,9,1,-1", "line 2: load_mbps is '-1'"),
        ("", "has no rows"),
    ],
)
def test_a_bad_trace(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(saved(tmp_path, HEADER + rows))


def test_steps_are_put_in_time_order(tmp_path):
    rows = "".join(f"{time},a,b,9,1,{time}\n{time},b,a,9,1,1\n" for time in (1, 10, 2))
    trace = read_trace(saved(tmp_path, HEADER + rows))
    assert (trace.times, trace.load_mbps[:, 0].tolist()) == (("1", "2", "10"), [1, 2, 10])


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ('"rate_mbps": 0}', "line 1: Stream 'tv': rate_mbps is 0"),
        ('"rate_mbps": true}', "rate_mbps is True"),
        ('"rate_mbps": NaN}', "rate_mbps is nan"),
        ('"rate_mbps": "1,234"}', "Give a plain number"),
        ('"rate": 4}', "'rate_mbps' is missing"),
        ('"rate_mbps": 4, "start": 1.5}', "Give a whole number"),
        ('"rate_mbps": 4, "start": 3, "end": 3}', "end is 3"),
        ('"rate_mbps": 4, "reserved": "maybe"}', "Give true or false"),
        ('"rate_mbps": 4}\n' + TV + '"rate_mbps": 5}', "line 2: An earlier stream is called 'tv'"),
    ],
)
def test_a_bad_stream(tmp_path, rest, cause):
    with pytest.raises(InputError, match=cause):
        read_streams(saved(tmp_path, TV + rest))


def test_streams_as_people_type_them(tmp_path):
    text = TV + '"Rate-Mbps": "2 Gbps", "start": 3.0, "reserved": "False", "max_delay": 4}'
    with pytest.warns(InputWarning, match="'max_delay' is ignored. Did you mean 'max_delay_ms'"):
        assert read_streams(saved(tmp_path, text)) == [Stream("tv", "a", ["b"], 2000, 3)]


def test_simulated_traffic_runs_from_persistent_to_bursty():
    def uses(**options):
        trace = simulate_trace(load_topology("paper"), 576, failures=0, **options)
        return trace.load_mbps / trace.capacity_mbps

    def correlation(values, lag):
        centred = values - values.mean(axis=0)
        return (centred[lag:] * centred[:-lag]).mean() / centred.var()

    smooth = uses(burstiness=0)
    bursty = uses(burstiness=1)
    assert correlation(smooth, 1) > 0.8 > 0.4 > correlation(bursty, 1)
    assert (
        correlation(smooth.mean(axis=1), 288) > 0.5 > -0.5 > correlation(smooth.mean(axis=1), 144)
    )
    assert 0.04 < (smooth > 0.9).mean() < 0.14
    np.testing.assert_allclose(uses(burstiness=0, load=2), 2 * smooth)


def test_demands_load_their_own_direction_and_go_round_a_failure(tmp_path):
    ring = load_topology(saved(tmp_path, "u,v,capacity_mbps,delay_ms\na,b,9,1\nb,c,9,1\na,c,9,1"))
    trace = simulate_trace(ring, 60, demands=[[0, 5, 0], [0, 0, 0], [0, 0, 0]], failures=0.5)
    loaded = [{arc for arc, row in rows_of(trace, step).items() if row[2]} for step in range(60)]
    for step, arcs in enumerate(loaded):
        direct = ("a", "b") in rows_of(trace, step)
        assert arcs == ({("a", "b")} if direct else {("a", "c"), ("c", "b")})
    assert len(set(map(frozenset, loaded))) == 2
