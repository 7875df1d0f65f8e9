"""Snapshots and requests as people save them give what the clean file gives."""

import json
import re

import pytest

from rllib_m4mr.collectors import InputWarning, read_snapshots
from rllib_m4mr.collectors.formats.requests import read_requests
from rllib_m4mr.envs import InputError

pytestmark = pytest.mark.filterwarnings("error::rllib_m4mr.collectors.InputWarning")

HEADER = "snapshot,u,v,bw_mbps,delay_ms,loss\n"
ROWS = "t,São Paulo,Zürich,1021.5,2.125,0.011\nt,Zürich,c,0,40,0\n"
CLEAN = HEADER + ROWS
EXPECTED = [("São Paulo", "Zürich", 1021.5, 2.125, 0.011), ("Zürich", "c", 0, 40, 0)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
IN_OTHER_UNITS = "t,São Paulo,Zürich,1021500,0.002125,1.1\nt,Zürich,c,0,0.04,0\n"

SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\r\n,,,,,\r\n \r\n"),
    "padding": CLEAN.replace(",", " , "),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": "# " + CLEAN.replace("São Paulo", '"São Paulo"').replace(",", "   "),
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands points": GERMAN.replace("1021", "1.021"),
    "thousands spaces": GERMAN.replace("1021", "1\u202f021"),
    "thousands commas": CLEAN.replace("1021.5", '"1,021.5"'),
    "colours": CLEAN.replace(",c,", ",\x1b[32mc\x1b[0m,"),
    "fence": f"```csv\n{CLEAN}```\n",
    "capitals": HEADER.upper() + ROWS,
    "words": 'Time,Node 1,Node 2,Free bandwidth [Mb/s],"Delay\n(ms)",Loss\n' + ROWS,
    "units in the header": "snapshot,src,dst,bwd_kbps,latency in s,pkloss %\n" + IN_OTHER_UNITS,
    "a row of units": "snapshot,u,v,bw,delay,loss\n,,,(kbit/s),s,%\n" + IN_OTHER_UNITS,
    "units in cells": CLEAN.replace("1021.5,2.125,0.011", "1.0215 Gbps,2125µs,1.1%"),
    "bytes": CLEAN.replace("1021.5", "127.6875 MB/s"),
    "both directions": CLEAN + "t,c,Zürich,0,40,0\n",
    "joined files": CLEAN + "\ufeff" + CLEAN,
    "no snapshot column": re.sub(r"(?m)^\w+,", "", CLEAN),
    "other spellings": CLEAN.replace("ü", "u\u0308", 1).replace(" ", "\xa0"),
}
SAME_WITH_A_WARNING = {
    "lines 2 to 3: left out what stands above the table": (
        f'sep=;\n"Links from Oslo to Rome: bw, delay and loss\nExported;today\n\n{GERMAN}'
    ),
    "line 4: left out a comment": CLEAN + "# the end\n",
    "left out the columns 'src', 'bw'": HEADER.replace("\n", ",src,bw\n")
    + ROWS.replace("\n", ",x,y\n"),
    "read as cp1252, giving 'São'": CLEAN.encode("cp1252"),
    "stray cp1252": CLEAN.encode().replace("ã".encode(), b"\xe3"),
    "'free_bw' has no unit.*--bw-unit": CLEAN.replace("bw_mbps", "free_bw"),
    "'delay' has no unit.*--delay-unit": CLEAN.replace("delay_ms", "delay"),
    "'pkloss' has no unit.*--loss-unit": CLEAN.replace("loss", "pkloss"),
    "line 4: left out the row of totals": CLEAN + "Total,,,1021.5,42.125,0.011\n",
    "line 4: left out a link that joins a node to itself": CLEAN + "t,c,c,0,0,0\n",
    "line 4: a link's two directions differ": CLEAN + "t,Zürich,São Paulo,2000,1,0\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, **units):
        raw = content.encode() if isinstance(content, str) else content
        (tmp_path / "t.csv").write_bytes(raw)
        (snapshot,) = read_snapshots(tmp_path / "t.csv", **units)
        assert snapshot.label == "t"
        return snapshot.readings()

    return read


@pytest.mark.parametrize("form", SAME)
def test_a_saved_form_reads_as_the_clean_file(read, form):
    assert read(SAME[form]) == EXPECTED


@pytest.mark.parametrize("message", SAME_WITH_A_WARNING)
def test_an_assumption_is_told(read, message):
    with pytest.warns(InputWarning, match=message):
        assert read(SAME_WITH_A_WARNING[message]) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Москва,Новосибирск"),
        ("gbk", "上海交换机,北京交换机"),
        ("cp932", "大阪スイッチ,東京スイッチ"),
    ],
)
def test_other_code_pages(read, encoding, names):
    with pytest.warns(InputWarning, match="not UTF-8"):
        assert read(f"{HEADER}t,{names},1,2,0".encode(encoding)) == [(*names.split(","), 1, 2, 0)]


def test_the_files_other_numbers_say_what_a_mark_means(read):
    with pytest.warns(InputWarning, match=r"line 3: took it that '\.' parts thousands"):
        assert read(GERMAN.replace(";40;", ";1.400;"))[1][3] == 1400
    with pytest.warns(InputWarning, match="',' parts thousands"):
        assert read(CLEAN.replace(",40,", ',"1,400",'))[1][3] == 1400
    with pytest.raises(InputError, match=r"line 2: '10\.000' may have a decimal mark"):
        read(HEADER.replace(",", ";") + "t;a;b;10.000;2;0")


def test_doubtful_names_and_bare_numbers_among_percentages_are_told(read):
    for name in ("S1", "1.0", "1E+00", "NaN", "#REF!"):
        with pytest.warns(InputWarning, match=re.escape(repr(name))):
            read(HEADER + f"t,s1,2,1,1,0\nt,{name},2,1,1,0\n")
    for rows in ("t,1,2,1,1,1%\nt,2,3,1,1,0.5\n", "t,1,2,1,1,0.5\nt,2,3,1,1,1%\n"):
        with pytest.warns(InputWarning, match="--loss-unit"):
            read(HEADER + rows)


def test_units_settle_an_ambiguity_but_never_overrule_the_file(read):
    bare = "snapshot,node1,node2,bwd,delay,pkloss\n" + IN_OTHER_UNITS
    assert read(bare, bw_unit="kbit/s", delay_unit="s", loss_unit="%") == EXPECTED
    for text in (bare, CLEAN.replace("bw_mbps", "bw (packets)")):
        with pytest.raises(InputError, match=r"line 2: the unit of .* is in doubt. Give --bw-unit"):
            read(text)
    with pytest.raises(InputError, match="--delay-unit is 'days'"):
        read(CLEAN, delay_unit="days")
    with pytest.warns(InputWarning, match="--bw-unit is unused"):
        assert read(CLEAN, bw_unit="kbps") == EXPECTED


def test_a_workbook_is_told_from_csv(read):
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        read(b"PK\x03\x04\x14\0")


def test_requests_as_an_array_or_with_comments_and_other_keys(tmp_path):
    (tmp_path / "s.csv").write_text(CLEAN, encoding="utf-8")
    snapshots = read_snapshots(tmp_path / "s.csv")
    file = tmp_path / "r.jsonl"
    request = {"snapshot": "t", "source": "c", "receivers": ["Zürich"]}
    other = json.dumps({"Snapshot": "t", "src": "c", "dst": ["Zu\u0308rich"]})
    array = json.dumps([request, request], indent=2)
    file.write_text(array, encoding="utf-16")
    requests = read_requests(file, snapshots)
    file.write_text(f"// two\r{other},\r# more\r{json.dumps(request)}", encoding="utf-16")
    with pytest.warns(InputWarning, match="line 1 and 1 more: left out a comment"):
        requests += read_requests(file, snapshots)
    assert [str(group) for (_, group), _ in requests] == ["c → {Zürich}"] * 4
    file.write_text(array[:-1])
    with pytest.raises(InputError, match="not one whole array"):
        read_requests(file, snapshots)
