"""What an operator changes in the config file, which all the controllers share."""

from dataclasses import replace

from fault_simulation.model.layout import draw_group
from fault_simulation.model.traffic import PLAIN_RATE_MBPS
from fault_simulation.model.writes import GroupSpec, Version
from fault_simulation.steps.base import step

# The API never writes to this address, so the file alone decides what it is.
FILE_ADDRESS = "239.0.0.9"


@step(weight=3)
class ReloadGroup:
    """Add, replace or with None remove a group in the file, and send SIGHUP.

    It is skipped unless one controller is in steady control of every switch. Otherwise the edit
    could amount to a restart on another file, after which old receivers are served for 20 s more.
    """

    group: GroupSpec | None

    @classmethod
    def draw(cls, rng, layout, earlier):
        is_removal = rng.random() < 0.3 and any(isinstance(before, cls) for before in earlier)
        return cls(None if is_removal else draw_group(rng, layout.hosts))

    def apply(self, world):
        if not world.control.has_settled(world.control.leader_since):
            return
        groups = dict(world.layout.groups) | {FILE_ADDRESS: self.group}
        kept = tuple((address, spec) for address, spec in groups.items() if spec)
        world.layout = replace(world.layout, groups=kept)
        if self.group:
            world.send_as_declared(FILE_ADDRESS, self.group)
        else:
            world.traffic.count()
            for sender in world.traffic.senders.values():
                if sender.address == FILE_ADDRESS:
                    sender.rate_mbps = PLAIN_RATE_MBPS

        resource = world.writes.groups[FILE_ADDRESS]
        position = len(resource.versions)
        resource.versions.append(Version(self.group, world.scheduler.now))
        world.wishes_version += 1

        def on_done(process):
            resource.accepted[process] = position
            world.wishes_version += 1

        _hang_up(world, on_done)


@step(weight=1)
class ReloadRouting:
    """Change the routing settings in the file, and send SIGHUP."""

    method: str
    protect: bool

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(["priced", "kmb-bw"]), rng.random() < 0.5)

    def apply(self, world):
        world.layout = replace(world.layout, method=self.method, protect=self.protect)
        _hang_up(world, lambda _: None)


@step(weight=0.5)
class ReloadBadFile:
    """Send SIGHUP while the file can't be read. It is mended before anything restarts."""

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls()

    def apply(self, world):
        _hang_up(world, lambda _: None, is_file_bad=True)


def _hang_up(world, on_done, is_file_bad=False):
    for process in world.processes:
        if process.runtime:
            process.hang_up(on_done, is_file_bad)
        else:
            on_done(process)
