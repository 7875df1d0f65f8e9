"""What all invariants share."""


class ViolationError(AssertionError):
    """A broken invariant. Shrinking keeps a scenario only if it breaks the same `rule`."""

    def __init__(self, rule, detail):
        super().__init__(f"{rule}: {detail}")
        self.rule = rule


class ApiView:
    """What the leader's API says at one moment. Each route is read once, when first needed."""

    def __init__(self, process):
        self.process = process
        self._answers = {}
        self._rows = {}

    def __getitem__(self, name):
        if name not in self._answers:
            self._answers[name] = self.process.get(name)
        return self._answers[name]

    def row_of(self, sender, name="groups"):
        """Return the row for a sender's packets, or None. One that names it comes first."""
        if (sender, name) not in self._rows:
            self._rows[sender, name] = self._find_row(sender, name)
        return self._rows[sender, name]

    def _find_row(self, sender, name):
        rows = {
            row["sender"]: row
            for row in self[name]
            if row["address"] == sender.address and row["source"] == sender.host.switch.node
        }
        if sender.host.ip in rows and not self._may_be_intruder(sender):
            return rows[sender.host.ip]
        return rows[None] if None in rows and self._is_static_source(sender) else None

    def _may_be_intruder(self, sender):
        """A filter may name it, and the row is then for the static source's port of its switch."""
        writes = self.process.world.writes
        sources = {spec.source for spec in writes.recent(writes.groups[sender.address]) if spec}
        others = sources - {None, sender.host.name}
        return any(host.startswith(f"{sender.host.switch}:") for host in others)

    def _is_static_source(self, sender):
        """The API names only a static source's switch, so the port comes from what was written."""
        writes = self.process.world.writes
        specs = writes.possible(writes.groups[sender.address], writes.leader_has_read_notes)
        sources = {spec.source for spec in specs if spec and spec.source}
        on_same_switch = {host for host in sources if host.startswith(f"{sender.host.switch}:")}
        return on_same_switch == {sender.host.name}


class Invariant:
    """The base class. An invariant overrides the hooks that it needs, and raises `ViolationError`.

    It reads the world and the API, and never the controller's own objects.
    """

    def __init__(self, world):
        self.world = world

    def on_wishes(self):
        """Is called when it may have changed who wants what."""

    def on_journeys(self, senders):
        """Is called after any event that may have changed where these senders' packets go."""

    def on_api(self, api):
        """Is called after that, and after any event that may have changed what the API says."""

    def on_calm(self):
        """Is called once, when the time that the controller has to recover is up."""

    def at_rest(self, api):
        """Is called once, some seconds later."""
