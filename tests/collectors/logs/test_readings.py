"""Counters, units, times and names in logs, where a reader has to decide or refuse."""

import json

import numpy as np
import pytest

from rllib_m4mr import InputError, Topology, Trace, read_trace, write_trace
from rllib_m4mr.collectors.files import limits
from support.logs import read_and_tell

LINE = Topology(
    ["s1", "s2", "s3"],
    [("s1", "s2"), ("s2", "s3")],
    capacity_mbps=[100, 100],
    delay_ms=[1, 1],
    ports={("s1", "1"): "s2", ("s1", "2"): "s2", ("s2", "1"): "s1", ("s2", "2"): "s1"},
)
MEGABIT = 125_000  # In bytes.


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.csv").write_text(text)
        return read_and_tell(read_trace, tmp_path / "log.csv", **{"topology": LINE} | options)

    return read


def one_link(heading, cells, period_s=10):
    rows = [f"{index * period_s},s1,s2,{cell}" for index, cell in enumerate(cells) if cell != "-"]
    return "\n".join([f"time,u,v,{heading}", *rows])


def counted(start, rates_mbps, period_s=10):
    return (start + np.cumsum([0, *rates_mbps]) * MEGABIT * period_s).tolist()


@pytest.mark.parametrize(
    ("heading", "counts", "period_s", "rates", "told"),
    [
        ("ifOutOctets", counted(2**32 - 2 * 10**7, [10, 95, 10]), 10, [10, 95, 10], "1 wrap and"),
        ("ifOutOctets", counted(0, [95] * 6, 300), 300, [95] * 6, "4 wraps and"),
        # A restart loses the bytes before it, so the rates on either side stand in.
        ("tx_bytes", [*counted(10**9, [10, 10]), *counted(500, [10])], 10, [10] * 4, "1 reset"),
        (
            "tx_bytes",
            [*counted(10**9, [10, 10]), *counted(0, [80, 10])[1:]],
            10,
            [10, 10, 80, 10],
            "",
        ),
        # As a wrap this would be 85 Mbit/s, on a link that never carried more than 1.
        ("tx_bytes", [*counted(10**9, [1, 1], 300), 9, 37_500_009], 300, [1] * 4, "1 reset"),
        ("ifHCOutOctets", [*counted(2**32 - 3 * 10**7, [10, 10]), 9, 12_500_009], 10, [10] * 4, ""),
        ("tx_bytes", [0, 12_500_000, "-", 62_500_000], 10, [10, 20], ""),
    ],
)
def test_a_counter_gives_rates(read, heading, counts, period_s, rates, told):
    if heading == "ifOutOctets":
        counts = [count % 2**32 for count in counts]
    trace, warnings = read(one_link(heading, counts, period_s))
    assert trace.load_mbps[:, 0].tolist() == pytest.approx(rates)
    assert told in warnings


def test_the_bytes_of_a_missed_poll_are_spread_over_both_steps(read):
    text = "time,s1->s2 bytes,s2->s1 bytes\n0,0,0\n10,,1250000\n20,50000000,2500000"
    assert read(text)[0].load_mbps.tolist() == [[20, 1], [20, 1]]


@pytest.mark.parametrize("megabits", [[100, 300, 200, 100, 400, 100], [100] * 6])
def test_bytes_that_do_not_keep_rising_need_the_flag(read, megabits):
    text = one_link("tx_bytes", [MEGABIT * amount for amount in megabits])
    with pytest.raises(InputError, match=r"don't keep rising.*--load-as"):
        read(text)
    assert (10 * read(text, load_as="bytes")[0].load_mbps[:, 0]).tolist() == pytest.approx(megabits)
    assert read(text, load_as="rate")[0].load_mbps[:, 0].tolist() == megabits


def test_a_unit_that_the_capacities_rule_out_is_never_assumed(read):
    text = one_link("load", counted(10**7, [10, 20]))
    with pytest.raises(InputError, match=r"times their capacity.*--bw-unit.*--load-as counter"):
        read(text)
    assert read(text, load_as="counter")[0].load_mbps[:, 0].tolist() == [10, 20]
    assert read(text, bw_unit="bps")[0].load_mbps[:, 0].tolist() == [10, 22.5, 47.5]
    with pytest.raises(InputError, match="two polls or more, with their times"):
        read(text.replace("time", "step"), load_as="counter")


def answer(*all_series):
    result = [
        {"metric": labels, "values": list(enumerate(values))} for labels, values in all_series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (answer(({"link": "s1-s2"}, ["10", "95"])), "every link would be idle"),
        (answer(({"link": "s1-s2"}, range(10**6, 10**8, 10**6))), "only ever rise"),
        (answer(({"link": "s1-s2"}, ["NaN"])), "series 1: value is 'NaN'"),
        (answer(), "holds no series"),
        (answer(({"job": "snmp"}, [1])), "lacks|nothing in"),
        ('{"status": "error", "errorType": "bad_data", "error": "parse error"}', "parse error"),
        ('{"data": {"resultType": "scalar", "result": [1, "2"]}}', "not as Prometheus writes it"),
        ("<rrd><version>3</version></rrd>", "rrdtool xport"),
    ],
)
def test_a_monitors_document_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_prometheus_labels_give_directions_and_the_others_are_named(read):
    port = {"dpid": "1", "port": "1", "job": "ryu"}
    text = answer(
        (port | {"direction": "rx"}, [3e6, 1e6]), (port | {"direction": "tx"}, [5e6, 2e6])
    )
    trace, warnings = read(text)
    assert trace.load_mbps.tolist() == [[5, 3], [2, 1]]
    assert "left out the column 'job'" in warnings


@pytest.mark.parametrize(
    ("forward", "back"),
    [
        ("s1 → s2", "s1 <- s2"),
        ("s1 to s2", "s2_to_s1"),
        ("('s1', 's2')", "(2, 1)"),
        ("s1-s2 out", "s1-s2 in"),
        ("tx s1:1", "S2/1"),
        ("s1-eth1_tx_mbps", "s1-eth1_rx_mbps"),
        ('{src="s1", dst="s2"}', 'link_load{dst="s1", src="s2"}'),
    ],
)
def test_the_headings_of_a_column_for_each_link(read, forward, back):
    assert read(f"Time;{forward};{back}\n0;5;3\n1;6;4")[0].load_mbps.tolist() == [[5, 3], [6, 4]]


def test_cables_between_two_switches_add_up_and_hosts_ports_are_named(read):
    rows = "0,1,1,5\n0,1,2,7\n0,1,3,99\n0,2,1,1\n0,2,2,2\n0,2,4294967294,0"
    trace, warnings = read(f"time,dpid,port,tx_mbps\n{rows}")
    assert trace.load_mbps.tolist() == [[12, 3]]
    assert "has no link for: 1 port 3, 2 port 4294967294" in warnings


@pytest.mark.parametrize(
    "text",
    ["time,s1->s2,s2->s1,Total\n0,5,3,8", "time,u,v,load\n0,s1,s2,5\n0,s2,s1,3\n0,s1,s3,8"],
)
def test_a_link_that_the_topology_lacks_stops_the_reader(read, text):
    with pytest.raises(InputError, match=r"is called '(Total|s1 to s3)'.*--bad-readings skip"):
        read(text)
    trace, warnings = read(text, bad_readings="skip")
    assert trace.load_mbps.tolist() == [[5, 3]]
    assert "left out what the topology lacks" in warnings


def test_one_load_for_a_link_counts_both_ways_and_other_columns_are_named(read):
    trace, warnings = read("time,u,v,load_mbps,tx_errors\n0,s2,s1,5,0\n0,s2,s3,7,0")
    assert trace.load_mbps.tolist() == [[5, 5, 7, 7]]
    assert "counts for both" in warnings
    assert "left out the column 'tx_errors'" in warnings


def test_a_logs_own_capacity_stands_with_a_warning(read):
    trace, warnings = read(one_link("capacity_mbps,load_mbps", ["40,1"]))
    assert trace.capacity_mbps.tolist() == [[40, 40]]
    assert "used its own capacity_mbps" in warnings


@pytest.mark.parametrize(
    ("times", "order", "told"),
    [
        (["01/02/2025 00:00", "31/01/2025 23:00"], [1, 0], ""),
        (["02/01/2025", "01/31/2025"], [1, 0], ""),
        (["03/02/2025", "01/02/2025", "02/02/2025"], [1, 2, 0], "took the day to come first"),
        (["2025-10-26 02:05 CET", "2025-10-26 02:55 CEST"], [1, 0], ""),
        (["12:00", "18:00", "0:00", "6:00"], [0, 1, 2, 3], ""),
        (["Dec 31 23:55", "Jan 1 00:00", "Jan 1 00:05"], [0, 1, 2], ""),
        (["Sat 10:00", "Sun 10:00", "Mon 10:00"], [0, 1, 2], ""),
        (["25-03-30 10:00", "25-03-31 10:00", "25-04-01 10:00"], [0, 1, 2], "the year to come"),
        (["2025-10-26 02:55 GMT+0200", "2025-10-26 02:00 GMT+0100"], [0, 1], ""),
        (["22", "23", "0"], [2, 0, 1], "so 0 comes before 23"),
        (["2025-03-04T10:00:09Z-9", "2025-03-04T09:00:00Z-10"], [0, 1], ""),
        (["2025-03-05T10:00:00Z-0", "2025-03-04T10:00:00Z-0"], [1, 0], ""),
        (["noon", "dusk", "dawn"], [0, 1, 2], ""),
        (["2", "warm-up", "1"], [0, 1, 2], "keep the order of the file"),
    ],
)
def test_the_order_of_steps(read, times, order, told):
    rows = "".join(f"\n{time},{index},0" for index, time in enumerate(times))
    trace, warnings = read(f"time,s1->s2,s2->s1{rows}")
    assert trace.load_mbps[:, 0].tolist() == order
    assert told in warnings
    assert told or "time order" not in warnings


def test_a_date_in_a_column_of_its_own(read):
    text = "date,time,link,load_mbps\n2025-03-05,10:00,s1-s2,2\n2025-03-04,10:00,s1-s2,1"
    assert read(text)[0].times == ("2025-03-04 10:00", "2025-03-05 10:00")


def test_numbered_steps_with_different_links_stay_apart(read):
    rows = "0,s1,s2,1\n0,s2,s1,1\n1,s2,s3,1\n1,s3,s2,1\n2,s1,s2,1\n2,s2,s1,1"
    trace, warnings = read(f"time,u,v,load_mbps\n{rows}")
    assert trace.up.tolist() == [[True, False], [False, True], [True, False]]
    assert "there is no reading, so the link counts as down" in warnings


def test_too_many_rows_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRACE_ROWS", 4)
    assert len(read(one_link("load_mbps", [1, 2]).replace("\n", "\n\n\n\n"))[0]) == 2
    with pytest.raises(InputError, match="more than 4 rows"):
        read(one_link("load_mbps", ['"no row, and never looked at'] * 6))


@pytest.mark.parametrize(
    ("text", "options", "loads"),
    [
        ("hostname;timestamp;IFACE;rxkB/s;txkB/s\ns1;0;eth1;1000;2000", {}, [[16, 8]]),
        ("time,u,v,tx_MB,rx_MB\n0,s1,s2,10,10\n60,s1,s2,85,160", {}, [[10, 20]]),
        ("time,u,v,bytes_out/s,bytes_in/s\n0,s1,s2,125000,250000", {}, [[1, 2]]),
        ("time,s1->s2,s2->s1\n0,125 KiB/s,1 Mib/s", {}, [[1.024, 1.048576]]),
        (",time,s1->s2,s2->s1\n0,0,5,3", {}, [[5, 3]]),
        ("[run 1]\ntime,date,s1->s2,s2->s1\n0,,5,3", {}, [[5, 3]]),
        ("time,dpid,port,rx_mbps\n0,1,1,10\n0,2,1,20", {"columns": "load=rx_mbps"}, [[20, 10]]),
        ("time,instance,device,value\n0,s1:9100,eth1,5\n0,s2:9100,eth1,3", {}, [[5, 3]]),
        ("time,u,v,tx_mbps,rx_mbps,throughput_mbps\n0,s1,s2,10,20,30", {}, [[10, 20]]),
        ("time,u,v,direction,load\n0,s1,s2,forward,5\n0,s1,s2,reverse,3", {}, [[5, 3]]),
        ("time,u,v,src_port,load\n0,s1,s2,1,5\n0,s1,s2,2,5\n0,s2,s1,1,3", {}, [[10, 3]]),
        ("time,link,tx_bytes\n0,s1-s2,9\n1,s1-s2,9\n2,s1-s2,125009", {}, [[0, 0], [1, 1]]),
        ("time,link,tx_mb\n0,s1-s2,0\n5,s1-s2,6.25", {"load_as": "counter"}, [[10, 10]]),
        ("time,link,bytes_delta\n0,s1-s2,125000\n1,s1-s2,250000", {}, [[1, 1], [2, 2]]),
        ("time,u,v,tx_mbps,utilization\n0,s1,s2,10,0.5\n0,s2,s1,2,0.1", {}, [[10, 2]]),
        ("time,link,bandwidth,utilization\n0,s1-s2,10,0.1", {}, [[10, 10]]),
        ("clock,dpid,port,link,tx\n0,00-00-00-00-00-01,1,s1-s2,5\n0,2,1,s1-s2,3", {}, [[5, 3]]),
        ("time,port,ifinoctets,ifoutoctets\n0,s1:1,0,0\n1,s1:1,125e3,25e4", {}, [[2, 1]]),
        ("time,recv s1-eth1,trans s1-eth1\n0,3,-5\n1,4,-6", {}, [[5, 3], [6, 4]]),
        ("time,link,usage\n0,s1-s2,500", {"bw_unit": "kbps"}, [[0.5, 0.5]]),
        ("time,link,bytes\n20250304,s1-s2,0\n20250305,s1-s2,108e9", {}, [[10, 10]]),
        ("TIME_MS,link,bytes\n0,s1-s2,0\n500,s1-s2,625000", {}, [[10, 10]]),
        (
            "time,link,bytes\n0,s1-s2,125e3\n1,s1-s2,125e3\n11,s1-s2,125e4",
            {"load_as": "bytes"},
            [[1, 1]] * 3,
        ),
        (
            'Time,"rate(ifHCOutOctets{link=""s1-s2""}[5m])*8"\n0,5000000',
            {},
            [[5, 5]],
        ),
        (
            "_time,_value,_field,host,interface\n0,0,bytes_recv,s1,eth1\n0,0,bytes_sent,s1,eth1\n"
            "0,9,err_in,s1,eth1\n1,125000,bytes_recv,s1,eth1\n1,250000,bytes_sent,s1,eth1",
            {},
            [[2, 1]],
        ),
        (
            "time,u,v,tx,rx\n0,s1,s2,1,2\n1,s2,s3,3,4\n60,s1,s2,5,6\n61,s2,s3,7,8",
            {},
            [[1, 2, 3, 4], [5, 6, 7, 8]],
        ),
    ],
)
def test_other_monitors_headings(read, text, options, loads):
    np.testing.assert_allclose(read(text, **options)[0].load_mbps, loads)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (one_link("ifHCOutOctets", [10**12, 0, 10**12]), {}, "far beyond the link's capacity"),
        (one_link("ifOutOctets", [5, 6]), {"bw_unit": "B/s"}, "give --load-as rate too"),
        (one_link("tx_bytes_per_min", [5, 3, 4, 2]), {}, "don't keep rising"),
        (one_link("tx_bits", range(30)), {}, "doesn't say per second, and it only ever rises"),
        ("time,s1->s2,s1-eth1\n0,5,5", {}, "by link and by port"),
        ('time;s1-s2;ifOutErrors{link="s2-s3"}\n0;5;1', {}, "is called 'ifOutErrors"),
    ],
)
def test_a_load_that_would_be_misread_is_refused(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_a_folder_of_days_keeps_their_dates(tmp_path):
    for name, row in (("a.csv", "2025-03-04,20:00,s1-s2,1"), ("b.csv", "2025-03-05,19:00,s1-s2,2")):
        (tmp_path / name).write_text(f"date,time,link,load_mbps\n{row}")
    trace, _ = read_and_tell(read_trace, tmp_path, topology=LINE)
    assert trace.load_mbps[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize("times", [["10:00", "10:05"], ["#a", "b"]])
def test_a_written_trace_keeps_its_steps_whatever_fails(tmp_path, times):
    up = [[True, False], [False, True]]
    write_trace(Trace(LINE, 100, 1, np.ones((2, 4)), up=up, times=times), tmp_path / "trace.csv")
    trace, _ = read_and_tell(read_trace, tmp_path / "trace.csv")
    assert (list(trace.times), trace.up.tolist()) == (times, up)


def test_what_is_assumed_of_a_unit_is_told(read):
    assert "doesn't say per second" in read(one_link("tx_kb", [5, 3]))[1]
    assert "took the times for seconds" in read(one_link("tx_bytes", [5, 9]))[1]


def test_a_log_names_a_switch_by_the_dpid_that_miniedit_gives_it(read, tmp_path):
    switches = [{"opts": {"hostname": f"s{n}", "dpid": f"0{3 - n}"}} for n in (1, 2)]
    links = [{"src": "s1", "dest": "s2", "opts": {"bw": 40}}]
    (tmp_path / "lab.mn").write_text(json.dumps({"switches": switches, "links": links}))
    trace, _ = read("time,dpid,port,tx_mbps,rx_mbps\n0,2,1,5,1", topology=tmp_path / "lab.mn")
    assert (trace.topology.links, trace.load_mbps.tolist()) == ((("s1", "s2"),), [[5, 1]])
