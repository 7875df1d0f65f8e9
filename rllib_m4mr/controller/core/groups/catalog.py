"""The static groups: the config file's, what operators changed, and what each was granted.

News of a group comes from the API, the state folder and the switches' notes, in any order. Each
piece has a revision, deletions included, so that older news never wins. A new revision is above all
those seen, and at least the Unix time in milliseconds. What this controller has itself decided
outranks whatever it finds later, since all of that was written before it led.
"""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, IPvAnyAddress, field_validator, model_validator

from rllib_m4mr.controller.config import Endpoint, StaticGroup
from rllib_m4mr.controller.core.messages import StreamTerms
from rllib_m4mr.settings import Settings

# Version 1 had no revisions, and there a note outranked the state folder, which has revision 0.
V1_NOTE_REVISION = 1
# Beyond this many, the oldest record that only says "the API's group is gone" is forgotten.
MAX_TOMBSTONES = 256


class StoredGrant(Settings):
    """The terms that a group's stream was last admitted on.

    Attributes:
        revision: Rises with each change of the terms.
        terms: The terms, or None if it is not admitted.
    """

    revision: int = Field(default=0, ge=0)
    terms: StreamTerms | None = None

    @field_validator("terms")
    @classmethod
    def _check_terms(cls, terms: StreamTerms | None) -> StreamTerms | None:
        """The router would refuse them, and with them its whole request."""
        if terms is None:
            return None
        has_valid_rate = terms.rate_mbps > 0 if terms.reserved else terms.rate_mbps >= 0
        if not has_valid_rate or (terms.max_delay_ms or 0) < 0:
            raise ValueError("Give a reserved rate above 0, and no negative rate or delay")
        return terms


class GroupRecord(Settings):
    """All that is stored of one address. With neither `group` nor `deleted`, the config decides.

    Attributes:
        address: The group's address.
        revision: Rises with each change of `group` or `deleted`.
        group: The group that an operator put there, if it differs from the config file's.
        deleted: Whether an operator deleted the config file's group.
        grant: What its stream was granted.
    """

    address: IPvAnyAddress
    revision: int = Field(default=0, ge=0)
    group: StaticGroup | None = None
    deleted: bool = False
    grant: StoredGrant = StoredGrant()

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.group and self.group.address != self.address:
            raise ValueError("The group has another address than its record")
        return self


class GroupCatalog:
    """The static groups in force, and the records that they follow from.

    Args:
        configured: The config file's groups.

    Attributes:
        groups: The groups in force, by address.
        records: The records, by address. A group that is as configured may have none.
        changed: Collects the addresses whose record has changed. The caller empties it.
    """

    def __init__(self, configured: Iterable[StaticGroup]) -> None:
        self._configured = {str(group.address): group for group in configured}
        self.groups = dict(self._configured)
        self.records: dict[str, GroupRecord] = {}
        self.changed: set[str] = set()
        self._written_here: set[str] = set()
        self._granted_here: set[str] = set()
        self._earlier_receivers: dict[str, set[tuple[int, Endpoint]]] = {}  # Each with its VLAN.
        for group in self._configured.values():
            self._add_earlier_receivers(group)

    def knows(self, address: str) -> bool:
        """Return whether an address has a static group, or is known to have none any more."""
        return address in self.groups or address in self.records

    def granted_terms(self, address: str) -> StreamTerms | None:
        """Return the terms that a group's stream was last admitted on, if any."""
        record = self.records.get(address)
        return record.grant.terms if record else None

    def earlier_receivers(self, address: str, vlan: int) -> set[Endpoint]:
        """Return the static receivers on a VLAN that an earlier controller may have served."""
        receivers = self._earlier_receivers.get(address, ())
        return {endpoint for its_vlan, endpoint in receivers if its_vlan == vlan}

    def revised(self, address: str, group: StaticGroup | None, unix_time: float) -> GroupRecord:
        """Return the record that `write` would store."""
        record = self._record_of(address)
        configured = self._configured.get(address)
        # Above every address's, so that the newest deletion is kept even if the clock steps back.
        highest = max((each.revision for each in self.records.values()), default=0)
        change = {
            "revision": max(highest + 1, V1_NOTE_REVISION + 1, int(1000 * unix_time)),
            "group": None if group == configured else group,
            "deleted": group is None and configured is not None,
        }
        return record.model_copy(update=change)

    def write(self, address: str, group: StaticGroup | None, unix_time: float) -> None:
        """Take in an operator's change: a group, or None for a deletion."""
        self._written_here.add(address)
        self._store(self.revised(address, group, unix_time))
        if group is None:
            self._forget_old_tombstones()

    def reconfigure(self, configured: Iterable[StaticGroup]) -> list[str]:
        """Replace the config file's groups. What operators have changed still overrides them.

        Returns:
            The addresses whose group in force has changed.
        """
        before = dict(self.groups)
        old = self._configured
        self._configured = {str(group.address): group for group in configured}
        for group in self._configured.values():
            # On a standby, the leader serves these from now on.
            self._add_earlier_receivers(group)
        addresses = sorted({*old, *self._configured})
        for address in addresses:
            if old.get(address) != self._configured.get(address):
                self._store(self._record_of(address))
        return [address for address in addresses if before.get(address) != self.groups.get(address)]

    def is_overridden(self, address: str) -> bool:
        """Return whether an operator's change stands in place of what the config file says."""
        return self.groups.get(address) != self._configured.get(address)

    def set_grant(self, address: str, terms: StreamTerms | None) -> None:
        """Store the terms that a group's stream is admitted on, or None if it is not."""
        if terms != self.granted_terms(address):
            record = self._record_of(address)
            grant = StoredGrant(revision=record.grant.revision + 1, terms=terms)
            self._store(record.model_copy(update={"grant": grant}))
        if address in self.records:
            self._granted_here.add(address)

    def merge(self, found: GroupRecord) -> None:
        """Take in a record from the state folder or a switch, as far as it is news."""
        address = str(found.address)
        known = self.records.get(address)
        if found.group:
            self._add_earlier_receivers(found.group)
        if known is None:
            self._store(found)
            return

        record = known
        differs = (found.group, found.deleted) != (known.group, known.deleted)
        if address not in self._written_here:
            record = found if found.revision > known.revision else known
        elif differs and found.revision >= known.revision:
            record = known.model_copy(update={"revision": found.revision + 1})

        grant = known.grant
        if address not in self._granted_here:
            grant = found.grant if found.grant.revision > grant.revision else grant
        elif found.grant.terms != grant.terms and found.grant.revision >= grant.revision:
            grant = StoredGrant(revision=found.grant.revision + 1, terms=grant.terms)
        self._store(record.model_copy(update={"grant": grant}))

    def _add_earlier_receivers(self, group: StaticGroup) -> None:
        receivers = self._earlier_receivers.setdefault(str(group.address), set())
        receivers.update((group.vlan or 0, endpoint) for endpoint in group.receivers)

    def _record_of(self, address: str) -> GroupRecord:
        return self.records.get(address) or GroupRecord.model_validate({"address": address})

    def _store(self, record: GroupRecord) -> None:
        address = str(record.address)
        record = self._without_needless_override(record)
        self.records[address] = record
        self.changed.add(address)
        group = None if record.deleted else record.group or self._configured.get(address)
        if group:
            self.groups[address] = group
        else:
            self.groups.pop(address, None)

    def _without_needless_override(self, record: GroupRecord) -> GroupRecord:
        """Hands an address back to the config file, once that says what the operator did."""
        configured = self._configured.get(str(record.address))
        is_copied = record.group is not None and record.group == configured
        if not is_copied and not (record.deleted and configured is None):
            return record
        change = {"group": None, "deleted": False, "revision": record.revision + 1}
        return record.model_copy(update=change)

    def _forget_old_tombstones(self) -> None:
        tombstones = sorted(
            (record.revision, address)
            for address, record in self.records.items()
            if address not in self.groups and address not in self._configured
        )
        for _, address in tombstones[:-MAX_TOMBSTONES]:
            del self.records[address]
            self._written_here.discard(address)
            self._granted_here.discard(address)
            self._earlier_receivers.pop(address, None)
            self.changed.add(address)
