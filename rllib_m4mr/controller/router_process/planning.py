"""`PlanTrees` as JSON, and its answer from the router that `m4mr replay` uses."""

from typing import Any

import numpy as np

from rllib_m4mr.controller.core.messages import Demand, PlanTrees, Terms, TreePlan
from rllib_m4mr.delivery.methods import Forecaster, StreamRouter
from rllib_m4mr.envs import Stream, Topology
from rllib_m4mr.envs.delivery.arcs import arc_names, as_links, as_parent_arc
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.trace import Conditions

MIN_RATE_MBPS = 0.001  # For a stream that has yet to be measured.


def encode_request(request: PlanTrees) -> dict[str, Any]:
    topology, arcs = request.topology, arc_names(request.topology)
    return {
        "nodes": topology.nodes,
        "links": topology.links,
        "conditions": [each.tolist() for each in request.conditions],
        "loss": request.loss.tolist(),
        "rounds": [[loads.get(arc) for arc in arcs] for loads in request.background_mbps],
        "demands": request.demands,
        "moves": request.moves,
    }


def decode_plans(answer: dict[str, Any]) -> tuple[TreePlan, ...]:
    return tuple(
        TreePlan(_pairs(links), detail, granted, refusal, _pairs(in_the_way))
        for links, detail, granted, refusal, in_the_way in answer["plans"]
    )


def _pairs(lists: list[list[str]]) -> tuple[tuple[str, str], ...]:
    return tuple((u, v) for u, v in lists)


class Planning:
    """Keeps the links' history from one request to the next."""

    def __init__(self, forecaster: Forecaster | None) -> None:
        self._router = StreamRouter(Topology([], []), forecaster)

    def warm_up(self) -> None:
        """Compiles the searches, so that no stream waits for that."""
        topology, ones = Topology("ab", [("a", "b")]), np.ones(2)
        jobs = [
            StreamState.of(Stream(name, "a", ["b"], 1.0, reserved=True), topology) for name in "xy"
        ]
        router = self._router.on(topology)
        for _ in range(2):
            router.route(jobs, Conditions(ones, ones, ones > 0))

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        topology = Topology(request["nodes"], request["links"])
        if topology != self._router.topology:
            self._router = self._router.on(topology)
        router, conditions = self._router, Conditions._make(map(np.array, request["conditions"]))
        for loads in request["rounds"]:
            load_mbps = np.array(loads, float)
            router.observe(load_mbps, conditions.capacity_mbps, ~np.isnan(load_mbps))
        jobs = [_job(Demand._make(demand), topology) for demand in request["demands"]]
        running = [job for job in jobs if job]
        if request["rounds"]:
            router.count_moves(request["moves"], len(running))
        router.route(running, conditions, np.array(request["loss"]))
        return {"plans": [_plan(job, topology) for job in jobs]}


def _job(demand: Demand, topology: Topology) -> StreamState | None:
    """A stream that asks for more than it holds keeps that, unless it can have the rest."""
    address, _, source, _ = demand.origin
    receivers = [node for node in demand.receivers if node in topology.node_index]
    if not receivers:
        return None

    def stream(given: Any, receivers: list[str]) -> Stream:
        rate_mbps, reserved, priority, max_delay_ms = Terms(*given or ())
        rate_mbps = rate_mbps if reserved else max(rate_mbps, demand.rate_mbps, MIN_RATE_MBPS)
        return Stream(
            address, source, receivers, rate_mbps, 0, None, reserved, priority, max_delay_ms
        )

    links = [(u, v) for u, v in demand.links if (u, v) in topology.link_index]
    asked = stream(demand.terms, receivers)
    reached = [node for node in receivers if any(child == node for _, child in demand.links)]
    holds = stream(demand.granted, reached) if demand.granted and reached else asked
    job = StreamState.of(holds, topology)
    if demand.links and (demand.granted or not demand.terms):
        job.tree, job.admitted = as_parent_arc(topology, source, links), True
    job.pending_request = None if holds == asked else asked
    job.provisional, job.held, job.pinned = demand.provisional, demand.held, demand.pinned
    job.tolerant = True
    return job


def _plan(job: StreamState | None, topology: Topology) -> TreePlan:
    if job is None:
        return TreePlan((), refusal="No working path reaches a receiver.")
    before, after = (f"{cost / len(job.receivers):.2%}" for cost in job.review_costs)
    detail = f"Expected loss {before} to {after}"
    if before == after or job.stream.reserved:
        detail = "Fewer links, less delay or more room"
    names = arc_names(topology) if job.in_the_way else []
    links = () if job.tree is None else as_links(topology, job.tree)
    granted = job.tree is not None and job.pending_request is None
    return TreePlan(
        links, detail, granted, job.refusal, tuple(names[arc] for arc in job.in_the_way)
    )
