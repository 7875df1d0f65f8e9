"""The real HTTP server and page, in front of the fake network."""

import inspect
import json
import re
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from openapi_pydantic import OpenAPI
from prometheus_client.parser import text_string_to_metric_families

from rllib_m4mr.controller.web import api
from rllib_m4mr.controller.web.api import RestApi
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, static_group
from support.fake_site import serving

A = ("a", 1)
C = ("c", 1)
GROUP = f"/api/groups/{ADDRESS}"
TREE = f"/api/trees/{ADDRESS}"
TOKEN = "0123456789abcdef"


@pytest.fixture
def site():
    with serving(FakeNetwork(RING, [static_group("a", "c")])) as site:
        yield site


def test_groups_and_pins_steer_the_stream(site):
    assert site.ask("PUT", TREE, {"links": NARROW})[0] == 200
    assert site.network.send(A) == ({C: 1}, NARROW)
    assert site.ask("GET", "/api/trees")[1][0]["pinned"]
    site.ask("DELETE", TREE)
    assert site.network.send(A) == ({C: 1}, WIDE)
    reroutes = site.ask("GET", "/api/reroutes")[1]
    assert [row["reason"] for row in reroutes] == ["pinned", "unpinned"]
    # The wide path has the most bandwidth there is, no delay and no loss.
    assert site.ask("GET", "/api/trees")[1][0]["score"] == pytest.approx(3)
    _, (row,) = site.ask("PUT", GROUP, {"source": "a", "receivers": [{"node": "b", "port": 2}]})
    assert (row["receivers"], row["tree"], row["installed"]) == (["b"], [["a", "b"]], True)
    assert site.network.send(A)[0] == {("b", 2): 1}
    assert site.ask("DELETE", GROUP) == (200, [])
    assert site.network.send(A)[0] == {}


def test_the_description_is_valid_and_every_route_answers_as_it_says(site, monkeypatch):
    monkeypatch.setattr(api, "MAX_WAIT_S", 0.1)
    document = site.ask("GET", "/api/openapi.json")[1]
    OpenAPI.model_validate(document)
    for schema in document["components"]["schemas"].values():
        rows = schema.get("items", schema)
        if schema.get("title") is None and "required" not in rows and "properties" in rows:
            rows |= {"additionalProperties": False, "required": list(rows["properties"])}

    def check(content, value):
        Draft202012Validator(content["schema"] | {"components": document["components"]}).validate(
            value
        )

    reserved = {"source": "a", "receivers": [{"node": "c"}], "rate_mbps": 5, "reserved": True}
    site.ask("PUT", "/api/groups/ff05%3A0%3A%3A1", reserved)
    site.ask("PUT", "/api/drains/a/b")
    bodies = {"groups": {"source": "a", "receivers": ["c"]}, "trees": {"links": NARROW}}
    calls = [
        (method, route, operation)
        for route, methods in document["paths"].items()
        for method, operation in methods.items()
        if method != "parameters" and route != "/api/policy"
    ]

    def call_order(call):
        """Deletions come last, and the group's last of all, since the other routes need it."""
        method, route, _ = call
        return ["get", "put", "delete"].index(method), "groups" in route

    for method, route, operation in sorted(calls, key=call_order):
        path = route.format(address=ADDRESS, node="b", u="c", v="d", host="10.0.2.1")
        body = bodies.get(route.split("/")[2]) if method == "put" else None
        if body:
            check(
                operation["requestBody"]["content"]["application/json"],
                json.loads(json.dumps(body)),
            )
        code, answer = site.ask(method.upper(), path, body)
        assert code == 200, answer
        assert answer or method == "delete"
        check(*operation["responses"]["200"]["content"].values(), answer)
        allowed = re.findall("[A-Z]{3,}", site.ask("POST", path)[1]["error"])
        assert set(map(str.lower, allowed)) == document["paths"][route].keys() - {"parameters"}
    source = inspect.getsource(RestApi._handlers_for)
    assert set(re.findall(r'"api", "([\w.]+)"', source)) <= {
        r.split("/")[2] for r in document["paths"] if r != "/metrics"
    }


def test_a_refused_reservation_says_why_and_a_standby_refuses_writes(site):
    code, answer = site.ask(
        "PUT", GROUP, {"source": "a", "receivers": ["e"], "rate_mbps": 55, "reserved": True}
    )
    assert (code, answer["in_the_way"]) == (409, [["c", "e"]])
    assert "no room for 55 Mbit/s on c>e" in answer["error"]
    assert f'm4mr_group_refused{{address="{ADDRESS}"}} 1.0' in site.ask("GET", "/metrics")[1]
    site.election.standing_by = True
    assert (site.ask("DELETE", GROUP)[0], site.ask("GET", "/api/status")[1]["role"]) == (
        409,
        "standby",
    )


def test_links_and_metrics_show_the_load(site):
    site.network.background_mbps = {("a", "d"): 10, ("d", "a"): 5}
    site.network.wait(4)
    link = next(row for row in site.ask("GET", "/api/links")[1] if row["v"] == "d")
    assert (link["up"], link["capacity_mbps"], link["bw_mbps"]) == (True, 60, pytest.approx(45))
    families = text_string_to_metric_families(site.ask("GET", "/metrics")[1])
    samples = [sample for family in families for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["m4mr_link_remaining_bits_per_second", "a", "d"] == pytest.approx(45e6)
    assert values["m4mr_switches",] == 5


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "status", "cause"),
    [
        ("DELETE", GROUP, None, {"Host": "example.test"}, 403, "localhost"),
        ("DELETE", GROUP, None, {"Host": "127.0.0.1.example.test:80"}, 403, "localhost"),
        ("DELETE", GROUP, None, {"Origin": "http://127.0.0.1:1"}, 403, "Other web pages"),
        ("DELETE", GROUP, None, {"Origin": "null"}, 403, "Other web pages"),
        ("GET", "/api/links", None, {"Sec_Fetch_Site": "cross-site"}, 403, "Other web pages"),
        ("PUT", GROUP, {"source": "b"}, {"Content_Type": "text/plain"}, 415, "application/json"),
        ("POST", GROUP, {"source": "b"}, {}, 405, "PUT, DELETE"),
        ("PUT", GROUP, {"source": "b" * 300_000}, {}, 413, "262,144"),
        ("PUT", GROUP, {"source": "z"}, {}, 400, "'z' is not a node"),
        ("PUT", GROUP, {"sorce": "b"}, {}, 400, "'source'"),
        ("PUT", GROUP, b"[" * 100_000, {"Content_Type": "application/json"}, 400, "not JSON"),
        ("PUT", "/api/groups/10.0.0.1", {"source": "b"}, {}, 400, "multicast address"),
        ("PUT", TREE, {"links": [["a", "c"]]}, {}, 400, "no working link"),
        ("DELETE", "/api/groups/239.9.9.9", None, {}, 404, "no static group"),
        ("GET", "/../config.py", None, {}, 404, "nothing at"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_refusal_is_explained_and_changes_nothing(
    site, method, path, body, headers, status, cause
):
    code, answer = site.ask(method, path, body, **headers)
    assert code == status
    assert cause in answer["error"]
    assert site.network.send(A) == ({C: 1}, WIDE)


def test_with_a_token_only_the_empty_page_is_public():
    with serving(FakeNetwork(), TOKEN) as site:
        assert site.ask("GET", "/")[0] == 200
        for path in ("/metrics", "/api/groups"):
            headers = ("", "Bearer é", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}")
            codes = [site.ask("GET", path, Authorization=text, Host="lab")[0] for text in headers]
            assert codes == [401, 401, 401, 200]


def test_no_request_is_a_fault(site, caplog):
    words = st.sampled_from(["a", "b", "source", "receivers", "node", "port", "links", "address"])
    leaves = (
        words | st.text(max_size=3) | st.integers() | st.floats() | st.none() | st.just("\ud800")
    )
    bodies = st.recursive(leaves, lambda v: st.lists(v) | st.dictionaries(words, v), max_leaves=6)
    starts = st.sampled_from(
        [b"", b"GET /", f"PUT {GROUP} HTTP/1.1\r\nHost: localhost\r\n".encode()]
    )

    @given(st.sampled_from([GROUP, TREE]), st.dictionaries(words, bodies), starts, st.binary())
    def survives(path, body, start, junk):
        assert site.ask("PUT", path, body)[0] in (200, 400)
        with socket.create_connection(("127.0.0.1", site.port)) as raw:
            raw.sendall(start + junk)
            raw.shutdown(socket.SHUT_WR)
            assert b" 500 " not in raw.recv(100)

    survives()
    assert "fault" not in caplog.text
