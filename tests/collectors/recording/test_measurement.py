import pytest

from rllib_m4mr.collectors.recording.measurement import LinkEstimator, PortCounters, StreamRate

A = ("a", 3)
B = ("b", 4)


def counted(sent, arrived, measurement=None, first_round=0):
    """From running totals of 1250-byte packets from a to b, a second apart."""
    measurement = measurement or LinkEstimator()
    for number, (out, into) in enumerate(zip(sent, arrived, strict=True), first_round):
        measurement.add_counters("a", number, {3: PortCounters(number, out * 1250, out, 0)})
        measurement.add_counters("b", number, {4: PortCounters(number + 500, 0, 0, into)})
    return measurement


def test_nothing_is_claimed_before_two_readings():
    measurement = counted([10], [10])
    assert measurement.sent_mbps(A) is measurement.loss(A, B) is measurement.delay_ms(A, B) is None


def test_rate_and_loss_are_those_of_the_latest_seconds():
    sent = [1000 * n for n in range(40)]
    arrived = [1000 * n - 50 * max(0, n - 30) for n in range(40)]
    measurement = counted(sent, arrived)
    assert measurement.sent_mbps(A) == pytest.approx(10)
    assert measurement.loss(A, B) == measurement.loss(B, A) == pytest.approx(0.05, abs=0.001)


@pytest.mark.parametrize(
    ("sent", "arrived"),
    [([7, 7, 7], [7, 7, 7]), ([0, 4, 8], [0, 4, 7]), ([0, 4, 1004], [0, 4, 984]), ([0, 4], [0, 6])],
)
def test_idle_links_and_packets_on_their_way_are_no_loss(sent, arrived):
    assert counted(sent, arrived).loss(A, B) == 0


def test_a_counter_reset_at_one_end_is_neither_load_nor_loss():
    measurement = counted([9000, 9500, 10_000], [9000, 9500, 0])
    assert measurement.loss(A, B) is None
    counted([10_500, 0, 500], [500, 1000, 1500], measurement, first_round=3)
    assert (measurement.sent_mbps(A), measurement.loss(A, B)) == (pytest.approx(5), 0)


def test_delay_is_the_probes_trip_less_the_way_to_and_from_the_switches():
    measurement = LinkEstimator()
    # 7 ms on the link, with a 2 ms from the controller and b 5 ms. Stalls only ever add.
    for stall_s in (0.03, 0, 0.004):
        measurement.add_echo("a", 0.004 + stall_s)
        measurement.add_echo("b", 0.010 + stall_s)
        measurement.add_probe(A, 0.014 + stall_s)
    assert measurement.delay_ms(A, B) is None
    measurement.add_probe(B, 0.014)
    assert measurement.delay_ms(A, B) == pytest.approx(7)


def test_a_streams_rate_survives_a_reset_and_is_generous_when_it_starts():
    rate = StreamRate()
    moved = [rate.add(at, count) for at, count in enumerate([9e9, 0, 0, 0, 0, 250_000])]
    assert moved == [True, True, False, False, False, True]
    assert (rate.mean_mbps, rate.peak_mbps) == pytest.approx((0.5, 2))
