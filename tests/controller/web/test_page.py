"""The live page in Chromium, in front of the fake network."""

from itertools import combinations

import networkx as nx
import pytest
from playwright.sync_api import expect

from rllib_m4mr.envs import Topology
from support import frames
from support.browser import browser_page
from support.fake_network import RING, FakeNetwork, static_group
from support.fake_site import serving

TOKEN = "0123456789abcdef"
BOXES_SCRIPT = "all => all.map(element => element.getBoundingClientRect().toJSON())"


@pytest.mark.browser
def test_the_page_follows_the_network_and_shows_names_as_text():
    odd = "<img src=x onerror=alert(1)>"
    links = [*RING.links, ("e", odd)]
    topology = Topology([*RING.nodes, odd], links, capacity_mbps=[*RING.capacity_mbps, 50])
    network = FakeNetwork(
        topology, [static_group("a", "c"), static_group("e", odd, address="239.2.2.2")]
    )
    with serving(network, TOKEN) as site, browser_page() as page:
        home = f"http://127.0.0.1:{site.port}/"
        fetched = []
        faults = []
        page.on("request", lambda sent: fetched.append(sent.url))
        page.on("pageerror", lambda error: faults.append(error))
        expect.set_options(timeout=30_000)

        def link(name, kind="link"):
            return page.locator(f'.{kind}[data-{"arc" if kind == "link" else "link"}="{name}"]')

        page.goto(home)
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button", name="Connect").click()
        expect(link("a>b", "branch")).to_have_count(1)
        with site.lock:
            network.background_mbps["c", "e"] = 50
            network.set_link("a", "b", up=False)
            network.wait(4)
        expect(link("a>d", "branch")).to_have_count(1)
        expect(link("a>b")).to_have_class("link down")
        expect(link("c>e")).to_have_attribute("stroke", "rgb(180 20 40)")
        expect(link("e>c")).to_have_attribute("stroke", "rgb(190 200 208)")
        expect(page.locator("#reroutes")).to_contain_text("Link a-b went down")
        page.get_by_role("button", name="239.2.2.2").click()
        expect(page.locator(".branch")).to_have_count(1)
        expect(page.locator(".node.receiver text")).to_have_text(odd)
        assert page.locator("img").count() == 0
        assert all(url.startswith(home) for url in fetched)
        assert faults == []


def overlap(first, second):
    is_apart_in_x = first["right"] <= second["left"] or second["right"] <= first["left"]
    is_apart_in_y = first["bottom"] <= second["top"] or second["bottom"] <= first["top"]
    return not (is_apart_in_x or is_apart_in_y)


@pytest.mark.browser
def test_fifty_switches_have_names_that_never_overlap_and_can_be_searched_and_zoomed():
    graph = nx.connected_watts_strogatz_graph(50, 4, 0.1, seed=1)
    topology = Topology.from_links((u + 1, v + 1) for u, v in graph.edges)
    groups = [static_group(str(n), str(n + 1), address=f"239.0.0.{n}") for n in range(1, 31)]
    network = FakeNetwork(topology, groups)
    network.switch_names = {node: f"access-{node}" for node in topology.nodes}
    with serving(network) as site, browser_page() as page:
        network.report(("40", 2), frames.TO_EX, address="239.0.0.7")
        expect.set_options(timeout=30_000)
        page.goto(f"http://127.0.0.1:{site.port}/")
        expect(page.locator(".node.source text")).to_have_text("access-1")

        def boxes(selector):
            return page.locator(selector).evaluate_all(BOXES_SCRIPT)

        def centre(selector):
            (box,) = boxes(selector)
            return complex(box["left"] + box["right"], box["top"] + box["bottom"]) / 2

        labels = boxes("#map text")
        assert len(labels) >= 45
        assert not any(overlap(*pair) for pair in combinations(labels, 2))
        (scroller,) = boxes("#streams .scroll")
        assert sum(row["bottom"] <= scroller["bottom"] for row in boxes("#groups tr")) >= 20
        source, receiver, arrow = map(centre, (".source rect", ".receiver rect", ".arrow"))
        assert abs(arrow - receiver) < abs(arrow - source)

        page.get_by_role("button", name="Zoom in").click()
        zoomed = centre(".source rect") - centre(".receiver rect")
        assert zoomed == pytest.approx(1.5 * (source - receiver), abs=1)
        search = page.get_by_role("searchbox")
        search.fill(network.ip(("40", 2)))
        expect(page.locator("#groups button")).to_have_text(["239.0.0.7"])
        expect(page.locator("#receivers")).to_contain_text("access-40")
        search.fill("ACCESS-2")
        search.press("Enter")
        expect(page.locator(".found text")).to_have_text("access-2")
        assert centre(".found rect") == pytest.approx(centre("#map"), abs=1)
