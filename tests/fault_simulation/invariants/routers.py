"""At rest, a router knows what its VLAN has joined and no more, and its port is left to it."""

from fault_simulation.invariants.base import Invariant, ViolationError


class RoutersAreTold(Invariant):
    def on_calm(self):
        self._calm_at = self.world.scheduler.now

    def at_rest(self, api):
        world = self.world
        static = {row["address"] for row in api["groups"] if row["static"]}
        for router in (world.hosts[name] for name in world.layout.routers):
            if not router.port.cable.works:
                continue
            joined = {
                address
                for host in world.hosts.values()
                if host is not router and host.vlan == router.vlan and host.port.cable.works
                for address in host.joined
            }
            if not joined <= router.groups <= joined | static:
                detail = f"{router} knows {router.groups}, and {joined} are joined"
                raise ViolationError("A router is misinformed", detail)
            if router.queried_at > self._calm_at:
                raise ViolationError("A querier is queried", f"{router}")
