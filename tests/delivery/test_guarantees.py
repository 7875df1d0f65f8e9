"""Reservations and delay bounds in replay."""

from collections import Counter

import pytest
from hypothesis import given, settings

from rllib_m4mr import Stream, replay
from support.traces import SQUARE, cases, path_to, rows_of, trace_of


@pytest.mark.parametrize("method", ["priced", "learned", "spt"])
@settings(max_examples=40)
@given(cases(guarantees=True))
def test_nothing_is_overbooked_or_late_or_dropped_without_cause(method, case):
    trace, streams = case
    steps = replay(trace, streams, methods=method).methods[method].steps
    for number, step in enumerate(steps):
        rows, booked = rows_of(trace, number), Counter()
        before = steps[number - 1].trees if number else {}
        carried = [each for each in streams if each.name in step.trees]
        for stream in carried:
            tree = step.trees[stream.name]
            booked.update(dict.fromkeys(tree, stream.rate_mbps * stream.reserved))
            paths = [path_to(node, tree) for node in stream.receivers]
            assert max(sum(rows[arc][1] for arc in path) for path in paths) <= (
                stream.max_delay_ms or 1e9
            )
            if stream.reserved and number == stream.start:
                assert all(paths)
            elif stream.reserved:
                assert stream.name in steps[stream.start].trees
        assert all(booked[arc] <= rows[arc][0] for arc in booked)
        for stream in streams:
            dropped = stream.name in before and stream.name not in step.trees
            if dropped and stream.reserved and stream.runs_at(number):
                failed = not rows.keys() >= set(before[stream.name]) or not all(
                    path_to(node, before[stream.name]) for node in stream.receivers
                )
                assert failed or any(
                    other.reserved
                    and other.priority > stream.priority
                    and before.get(other.name) != step.trees[other.name]
                    for other in carried
                )


def test_a_priority_that_reserves_nothing_is_pointed_out():
    result = replay(
        trace_of(SQUARE, [{}]), [Stream("s", "a", ["c"], 1, priority=3)], methods="priced"
    )
    assert any("Priority does nothing" in note for note in result.notes)


def test_measured_traffic(reference_data):
    files = (
        reference_data / "traces" / name for name in ("reserved.csv", "reserved-streams.jsonl")
    )
    assert 0 < replay(*files, methods="priced").methods["priced"].refused <= 0.073
