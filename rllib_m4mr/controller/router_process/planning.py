"""`PlanTrees` as JSON, and its answer from the router that `m4mr replay` uses."""

from typing import Any

import numpy as np

from rllib_m4mr.controller.core.messages import Plan, PlanTrees
from rllib_m4mr.delivery.methods import Forecaster, StreamRouter
from rllib_m4mr.envs import Stream, Topology
from rllib_m4mr.envs.delivery.bookings import Job
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.delivery.ways import as_links, as_parent_way, way_names

LEAST_RATE_MBPS = 0.001  # For a stream that has yet to be measured.


def encode_request(request: PlanTrees) -> dict[str, Any]:
    topology, ways = request.topology, way_names(request.topology)
    return {
        "nodes": topology.nodes,
        "links": topology.links,
        "conditions": [each.tolist() for each in request.conditions],
        "loss": request.loss.tolist(),
        "rounds": [[loads.get(way) for way in ways] for loads in request.background_mbps],
        "demands": [demand._asdict() for demand in request.demands],
        "moves": request.moves,
    }


def decode_plans(answer: dict[str, Any]) -> tuple[Plan, ...]:
    return tuple(Plan(tuple(map(tuple, links)), *rest) for links, *rest in answer["plans"])


class Planning:
    """Keeps the links' history from one request to the next."""

    def __init__(self, forecaster: Forecaster | None) -> None:
        self._router = StreamRouter(Topology([], []), forecaster)

    def warm_up(self) -> None:
        """Compiles the searches, so that no stream waits for that."""
        topology, ones = Topology("ab", [("a", "b")]), np.ones(2)
        job = Job.of(Stream("", "a", ["b"], 1.0), topology)
        router = self._router.on(topology)
        for _ in range(2):
            router.route([job], Conditions(ones, ones, ones > 0))

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        topology = Topology(request["nodes"], request["links"])
        if topology != self._router.topology:
            self._router = self._router.on(topology)
        router, conditions = self._router, Conditions._make(map(np.array, request["conditions"]))
        for loads in request["rounds"]:
            load_mbps = np.array(loads, float)
            router.observe(load_mbps, conditions.capacity_mbps, ~np.isnan(load_mbps))
        jobs = [_job(demand, topology) for demand in request["demands"]]
        if request["rounds"]:
            router.count_moves(request["moves"], len(jobs))
        router.route(jobs, conditions, np.array(request["loss"]))
        return {"plans": [_plan(job, topology) for job in jobs]}


def _job(demand: dict[str, Any], topology: Topology) -> Job:
    address, _, source, _ = demand["origin"]
    rate_mbps = max(demand["rate_mbps"], LEAST_RATE_MBPS)
    job = Job.of(Stream(address, source, demand["receivers"], rate_mbps), topology)
    job.tree = as_parent_way(topology, source, demand["links"])
    job.provisional, job.held, job.pinned = (
        demand[key] for key in ("provisional", "held", "pinned")
    )
    return job


def _plan(job: Job, topology: Topology) -> Plan:
    before, after = (cost / len(job.receivers) for cost in job.review_costs)
    detail = f"Expected loss {before:.2%} to {after:.2%}"
    if f"{before:.2%}" == f"{after:.2%}":
        detail = "Fewer links, less delay or more room"
    return Plan(() if job.tree is None else as_links(topology, job.tree), detail)
