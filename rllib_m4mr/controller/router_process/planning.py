"""Plans the controller's trees with the same router that `m4mr replay` uses.

The controller encodes a `PlanTrees` request as JSON. In the router process, `StreamPlanner` answers
it. The controller then decodes the answer into a `TreePlan` for each stream.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rllib_m4mr.controller.core.frames.vlans import vlan_of
from rllib_m4mr.controller.core.messages import PlanTrees, StreamDemand, StreamTerms, TreePlan
from rllib_m4mr.delivery.methods import ForecastFunction, PricedDispatcher
from rllib_m4mr.delivery.stream_router import make_stream_router
from rllib_m4mr.delivery.user_dispatch import UserDispatcher
from rllib_m4mr.envs import Stream, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.partial_service import serve_in_part
from rllib_m4mr.envs.delivery.search.arcs import arc_names, as_links, as_parent_arc
from rllib_m4mr.envs.delivery.trace import Conditions

MIN_RATE_MBPS = 0.001  # For a stream that has yet to be measured.
# Costs count receivers that lose everything, so no congestion outweighs this.
SHUNNED_COST = 1e3


def encode_request(request: PlanTrees) -> dict[str, Any]:
    """Converts a request to values that JSON can hold.

    Args:
        request: The network, its recent load and the streams.

    Returns:
        The argument for `StreamPlanner.answer`. In each of its `rounds`, an arc that was not read
        has None.
    """
    topology = request.topology
    arcs = arc_names(topology)
    return {
        "nodes": topology.nodes,
        "links": topology.links,
        "conditions": [values.tolist() for values in request.conditions],
        "loss": request.loss.tolist(),
        "rounds": [[loads.get(arc) for arc in arcs] for loads in request.background_mbps],
        "demands": request.demands,
        "moves": request.moves,
        "committed_mbps": [request.committed_mbps.get(arc, 0.0) for arc in arcs],
        "cables_mbps": [request.cables_mbps.get(arc) for arc in arcs],
    }


def decode_plans(answer: dict[str, Any]) -> tuple[TreePlan, ...]:
    """Returns the plans in an answer of `StreamPlanner.answer` that has been through JSON."""
    return tuple(
        TreePlan(_as_pairs(links), detail, granted, refusal, _as_pairs(blocking_arcs))
        for links, detail, granted, refusal, blocking_arcs in answer["plans"]
    )


def _as_pairs(lists: Sequence[Sequence[str]]) -> tuple[tuple[str, str], ...]:
    return tuple((u, v) for u, v in lists)


class StreamPlanner:
    """Answers requests for trees, and keeps the arcs' history from one request to the next.

    Args:
        forecaster: A policy's forecast for the method `learned`, or None for `priced`.
    """

    def __init__(self, forecaster: ForecastFunction | None) -> None:
        self._forecaster = forecaster
        self._dispatcher = PricedDispatcher(Topology([], []), forecaster)

    def use_stream_router(self, method: str) -> None:
        """Has a user's router choose the trees from now on.

        Args:
            method: A subclass of `StreamRouter`, as `module:name`.

        Raises:
            InputError: If it can't be imported or made.
        """
        self._dispatcher = UserDispatcher(Topology([], []), make_stream_router(method), method)

    def warm_up(self) -> None:
        """Compiles the searches, so that no stream waits for that."""
        # Only one of these two reservations fits, so admission and refusal run too.
        topology = Topology(["a", "b"], [("a", "b")])
        streams = [Stream(name, "a", ["b"], rate_mbps=1.0, reserved=True) for name in ("x", "y")]
        states = [StreamState.from_stream(stream, topology) for stream in streams]
        conditions = Conditions(capacity_mbps=np.ones(2), delay_ms=np.ones(2), up=np.ones(2, bool))
        dispatcher = PricedDispatcher(topology, self._forecaster)
        # The first step places a tree, and the second reviews it.
        for _ in range(2):
            dispatcher.route(states, conditions)

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """Observes the load in a request, and routes all its streams together.

        Args:
            request: The result of `encode_request`.

        Returns:
            Under `plans`, a `TreePlan` for each of the request's demands, in their order. Under
            `warning`, what the operator should know of them, or None.

        Raises:
            InputError: If a user's router raises, or gives no working tree.
        """
        dispatcher = self._dispatcher
        topology = Topology(request["nodes"], request["links"])
        if topology != dispatcher.topology:
            dispatcher.change_topology(topology)
        conditions = Conditions(*(np.array(values) for values in request["conditions"]))
        for loads in request["rounds"]:
            load_mbps = np.array(loads, float)  # None becomes NaN.
            dispatcher.observe(load_mbps, conditions.capacity_mbps, read=~np.isnan(load_mbps))

        demands = [StreamDemand(*fields) for fields in request["demands"]]
        states = [_stream_state(demand, topology) for demand in demands]
        routable = [state for state in states if state is not None]
        if request["rounds"]:
            dispatcher.count_moves(request["moves"], len(routable))
        dispatcher.committed_mbps = np.array(request["committed_mbps"])
        dispatcher.cables_mbps = {
            arc: tuple(cables) for arc, cables in enumerate(request["cables_mbps"]) if cables
        }
        dispatcher.route(routable, conditions, np.array(request["loss"]))

        granted = [
            state is not None and _settle_terms(demand, state, dispatcher)
            for demand, state in zip(demands, states, strict=True)
        ]
        plans = [
            _tree_plan(state, is_granted, dispatcher)
            for state, is_granted in zip(states, granted, strict=True)
        ]
        return {"plans": plans, "warning": _describe_turned_down(dispatcher)}


def _settle_terms(demand: StreamDemand, state: StreamState, dispatcher: PricedDispatcher) -> bool:
    """Gives a stream that was refused what part it can have. Returns whether it has its terms."""
    if state.tree is not None and state.pending_request is None:
        return True
    was_displaced = state.tree is None and bool(demand.links)
    if demand.terms is None or was_displaced:
        return False
    receivers = _known_receivers(demand, dispatcher.topology)
    required = [] if demand.granted_terms else [n for n in receivers if n in demand.required]
    return serve_in_part(
        dispatcher,
        state,
        requested=_stream(demand, demand.terms, receivers),
        fallback=_stream(demand, demand.granted_terms or demand.terms, receivers),
        required=required,
    )


def _describe_turned_down(dispatcher: PricedDispatcher) -> str | None:
    """Names the first tree of a user's router that was not taken, if there was one."""
    if not isinstance(dispatcher, UserDispatcher) or not dispatcher.turned_down:
        return None
    state, objection = next(iter(dispatcher.turned_down.items()))
    return (
        f"The tree that {dispatcher.name} chose for {state.stream.name} {objection}, so the "
        "stream's old tree or a priced one stands in."
    )


def _stream_state(demand: StreamDemand, topology: Topology) -> StreamState | None:
    """Converts a demand for the router, or returns None if the network has none of its receivers.

    A stream that asks for more than it was granted starts with what it was granted. The rest
    becomes its pending request.
    """
    receivers = _known_receivers(demand, topology)
    if not receivers:
        return None
    requested = _stream(demand, demand.terms, receivers)
    tree_nodes = {child for _, child in demand.links}
    reached = [node for node in receivers if node in tree_nodes]
    # One that has lost its whole tree claims back what it had, before it asks for more.
    held = reached or [node for node in receivers if node in demand.cut_off]
    in_force = requested
    if demand.granted_terms and held:
        in_force = _stream(demand, demand.granted_terms, held)

    state = StreamState.from_stream(in_force, topology)
    if demand.links:
        state.tree = as_parent_arc(topology, requested.source, demand.links)
    state.admitted = bool(demand.links or demand.granted_terms)
    state.is_recovering = bool(demand.links and demand.cut_off)
    state.surcharge = _surcharge(demand, topology)
    if in_force != requested:
        state.pending_request = requested
    state.provisional = demand.provisional
    state.held = demand.held
    state.pinned = demand.pinned
    # A stream that has only served its source's switch has no remote receiver to keep.
    state.tolerates_lateness = bool(demand.links or demand.cut_off)
    return state


def _known_receivers(demand: StreamDemand, topology: Topology) -> list[str]:
    return [node for node in demand.receivers if node in topology.node_index]


def _surcharge(demand: StreamDemand, topology: Topology) -> Floats | None:
    """Turns the core's word on which arcs a stream may use into costs."""
    if not (demand.barred or demand.shunned):
        return None
    costs = dict.fromkeys(_as_pairs(demand.shunned), SHUNNED_COST)
    costs |= dict.fromkeys(_as_pairs(demand.barred), np.inf)
    return np.array([costs.get(arc, 0.0) for arc in arc_names(topology)])


def _stream(demand: StreamDemand, terms: Sequence[Any] | None, receivers: list[str]) -> Stream:
    """Returns a demand's stream on some terms, which JSON may have turned into a list."""
    address, sender, source, port, tag = demand.origin
    # A static source's stream is its group's only one without a sender.
    name = address if sender is None else f"{address} from {sender} at {source}"
    if sender is not None and port is not None:
        name += f" port {port}"
    if sender is not None and tag:
        name += f" on VLAN {vlan_of(tag)}"
    rate_mbps, reserved, priority, max_delay_ms = StreamTerms(*terms) if terms else StreamTerms()
    if not reserved:
        # Nothing holds it to the rate that it declared, so the measured rate counts if higher.
        rate_mbps = max(rate_mbps, demand.rate_mbps, MIN_RATE_MBPS)
    return Stream(
        name,
        source,
        receivers,
        rate_mbps,
        reserved=reserved,
        priority=priority,
        max_delay_ms=max_delay_ms,
    )


def _tree_plan(state: StreamState | None, granted: bool, dispatcher: PricedDispatcher) -> TreePlan:
    topology = dispatcher.topology
    if state is None:
        return TreePlan((), refusal="No working path reaches a receiver.")
    links = () if state.tree is None else as_links(topology, state.tree)
    names = arc_names(topology) if state.blocking_arcs else []
    blocking_arcs = tuple(names[arc] for arc in state.blocking_arcs)
    return TreePlan(links, dispatcher.explain_move(state), granted, state.refusal, blocking_arcs)
