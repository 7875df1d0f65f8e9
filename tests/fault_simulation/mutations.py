"""Takes the fix of a known fault out of the controller again, to see the simulation find it.

Each function is given pytest's `MonkeyPatch`. docs/fault-simulation.md lists them in this order.
"""

from fault_simulation import situations
from fault_simulation.situations import has_steps
from fault_simulation.steps import CutControl, Drain, Restart, Send
from rllib_m4mr.controller.core import bookings, dispatching
from rllib_m4mr.controller.core.groups import upkeep
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.leftovers import LeftoverStreams
from rllib_m4mr.controller.core.maintenance import DrainState
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.installation import Installation
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.controller.core.trees.tags import TagPool
from rllib_m4mr.controller.openflow.shared_ids import SharedIdPool
from rllib_m4mr.controller.openflow.unconfirmed import UnconfirmedChanges
from rllib_m4mr.controller.router_process import planning


def links_are_pairs_of_nodes(patch):
    change_since = Wiring.change_since

    def without_cables(self, *arguments):
        return change_since(self, *arguments)._replace(recabled_arcs=frozenset())

    patch.setattr(Wiring, "change_since", without_cables)


def groups_are_swept_once_replaced(patch):
    patch.setattr(SharedIdPool, "confirm", lambda *_: None)
    patch.setattr(UnconfirmedChanges, "flow_changes", lambda self: iter(()))


def links_of_an_absent_switch_are_down(patch):
    patch.setattr(LinkAccess, "works", lambda self, arc: arc in self.wiring.usable_arcs)


def a_refusal_is_all_or_nothing(patch):
    patch.setattr(RoutedStream, "refused", lambda self, *why: Grant((), None, *why))
    patch.setattr(planning, "serve_in_part", lambda *_, **__: False)


def a_move_waits_for_every_flow(patch):
    def may_switch(self):
        return self._tables.are_confirmed(self.latest.tagged_flows)

    patch.setattr(Installation, "_may_switch", may_switch)
    patch.setattr(upkeep.StreamUpkeep, "on_refused", lambda *_: None)


def tags_in_use_are_given_out(patch):
    def take(self, address, sender, holder, *, for_detour=False, own_tag=None):
        return next(self._candidates(sender, for_detour))

    patch.setattr(TagPool, "take", take)


def an_isolated_source_gets_no_answer(patch):
    trim = TreePlanner.trim

    def trim_unless_isolated(self, stream, now):
        if stream.origin.node in self._links.nodes or not stream.receivers:
            trim(self, stream, now)

    patch.setattr(TreePlanner, "trim", trim_unless_isolated)


def the_note_always_wins(patch):
    patch.setattr(GroupCatalog, "merge", GroupCatalog._store)


def what_is_asked_counts_as_granted(patch):
    patch.setattr(upkeep, "inherited_terms", lambda asked, *_: asked)


def unattended_streams_are_not_booked(patch):
    booked_mbps = bookings.booked_mbps

    def without_unattended(groups, links, counts=None):
        connected = groups._access.wiring.connected
        return booked_mbps(
            groups, links, lambda s: s.origin.node in connected and (not counts or counts(s))
        )

    patch.setattr(LeftoverStreams, "booked_by_port", lambda self: {})
    patch.setattr(bookings, "booked_mbps", without_unattended)
    patch.setattr(dispatching, "booked_mbps", without_unattended)


def a_drain_ignores_inherited_streams(patch):
    patch.setattr(LeftoverStreams, "running", lambda self: ())
    patch.setattr(DrainState, "is_safe", property(lambda self: not (self.moving or self.blocked)))


def the_router_only_prices_a_drain(patch):
    patch.setattr(TreePlanner, "may_take", lambda *_: True)
    patch.setattr(planning, "_surcharge", lambda *_: None)


# Each comes with the scenarios to try it on.
MUTATIONS = [
    (links_are_pairs_of_nodes, situations.a_twin_cable_fails),
    (groups_are_swept_once_replaced, situations.a_host_joins_where_groups_have_run_out),
    (links_of_an_absent_switch_are_down, has_steps(CutControl)),
    (a_refusal_is_all_or_nothing, situations.a_joiner_does_not_fit_beside_a_local_receiver),
    (a_move_waits_for_every_flow, situations.a_tree_starts_beside_a_full_switch),
    (tags_in_use_are_given_out, has_steps(Send, layout=lambda it: it.protect and it.tags < 4094)),
    (an_isolated_source_gets_no_answer, situations.a_source_is_isolated),
    (the_note_always_wins, has_steps(Restart, layout=lambda it: it.roles)),
    (what_is_asked_counts_as_granted, situations.a_restart_meets_a_refused_raise),
    (unattended_streams_are_not_booked, situations.a_contested_source_is_away),
    (a_drain_ignores_inherited_streams, has_steps(Restart, Drain)),
    (the_router_only_prices_a_drain, has_steps(Drain, layout=lambda it: it.method == "priced")),
]
