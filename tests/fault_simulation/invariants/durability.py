"""An accepted write is never undone, and a refused one never shows."""

from fault_simulation.invariants.base import Invariant, ViolationError


class WritesHold(Invariant):
    def on_api(self, api):
        writes = self.world.writes
        for address, resource in writes.groups.items():
            rows = [row for row in api["groups"] if row["address"] == address]
            specs = writes.possible(resource, counting_notes=writes.leader_has_read_notes)
            if not any(_shows(rows, spec) for spec in specs):
                raise ViolationError("A write is undone", f"{rows} is none of {specs}")
        if writes.drains:
            drained = {tuple(row["nodes"]) for row in api["drains"]}
            for nodes, resource in writes.drains.items():
                if (nodes in drained or None) not in writes.possible(resource):
                    raise ViolationError("A write is undone", f"the drain of {nodes}")


def _shows(rows, spec):
    """Return whether an address's rows agree with a static group, or with there being none."""
    if spec is None:
        return not any(row["static"] for row in rows)
    rows = [row for row in rows if row["static"]]
    if not rows:
        return False
    row = rows[0]
    terms = row["terms"] or {}
    priority = terms["priority"] if terms.get("reserved") else None
    has_terms = (terms.get("rate_mbps"), priority) == (spec.rate_mbps, spec.priority)
    has_source = spec.source is None or any(row["source"] == _node(spec.source) for row in rows)
    return has_terms and has_source and {*map(_node, spec.receivers)} <= {*row["receivers"]}


def _node(host):
    return host.partition(":")[0]
