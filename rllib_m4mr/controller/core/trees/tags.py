"""Hands out VLAN tags, and never one that a flow which could match the same packets still uses.

A stream's flows match its address and its sender, so streams that differ in either may share a tag.
The exception is a static source's stream, which matches any sender. It draws from the upper half of
the tags and the others from the lower, so that many senders can't leave it with none.
"""

import secrets
from collections.abc import Collection, Hashable, Iterator

from rllib_m4mr.controller.core.flows import MAX_TAG

NAMED_SENDER_TAGS = range(1, MAX_TAG // 2 + 1)
ANY_SENDER_TAGS = range(NAMED_SENDER_TAGS.stop, MAX_TAG + 1)

_TagsByHolder = dict[Hashable, set[int]]


class TagPool:
    """The tags in use, by address and sender."""

    def __init__(self) -> None:
        self._held: dict[str, dict[str | None, _TagsByHolder]] = {}
        # It starts at random, since leftovers on a switch that has yet to connect may use any tag.
        # It then only goes forward, so that a tag rests for as long as it can.
        self._cursor = secrets.randbelow(MAX_TAG)

    def hold(
        self, address: str, sender: str | None, holder: Hashable, tags: Collection[int]
    ) -> None:
        """Replace the tags that a holder has for one address and sender."""
        senders = self._held.setdefault(address, {})
        holders = senders.setdefault(sender, {})
        holders[holder] = set(tags)
        if not tags:
            del holders[holder]
        if not holders:
            del senders[sender]
        if not senders:
            del self._held[address]

    def take(
        self,
        address: str,
        sender: str | None,
        holder: Hashable,
        *,
        for_detour: bool = False,
        own_tag: int | None = None,
    ) -> int | None:
        """Add a free tag to a holder's, and return it.

        Args:
            address: The address that the flows will match.
            sender: The sender that they will match, or None for any.
            holder: Any value that identifies the holder.
            for_detour: A detour keeps to its stream's half of the tags, to leave some for trees.
            own_tag: The tag that the stream arrives with, which is never given.

        Returns:
            The tag, or None if none is free.
        """
        senders = self._held.get(address, {})
        rivals = senders if sender is None else (sender, None)
        taken = [tags for rival in rivals for tags in senders.get(rival, {}).values()]
        for tag in self._candidates(sender, for_detour):
            if tag != own_tag and not any(tag in tags for tags in taken):
                holders = self._held.setdefault(address, senders).setdefault(sender, {})
                holders.setdefault(holder, set()).add(tag)
                return tag
        return None

    def _candidates(self, sender: str | None, for_detour: bool) -> Iterator[int]:
        halves = [NAMED_SENDER_TAGS, ANY_SENDER_TAGS]
        if sender is None:
            halves.reverse()
        for half in halves[:1] if for_detour else halves:
            for _ in half:
                self._cursor += 1
                yield half[self._cursor % len(half)]
