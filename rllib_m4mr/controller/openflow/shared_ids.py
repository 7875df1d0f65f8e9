"""Allocates the ids of a switch's groups or meters, and finds those that are no longer used."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

Content = TypeVar("Content", bound=Hashable)

NO_ID = 0


class SharedIdPool(Generic[Content]):
    """The ids of one switch's groups, or of its meters. Flows that need equal contents share one.

    Ids are freed by mark and sweep: one is freed when two sweeps in a row find no flow using it.
    Deleting a group or a meter also deletes the flows that use it. So a flow keeps its old ids
    until the switch has confirmed its replacement, which may be late or never.

    Args:
        id_range: The ids that may be allocated, in the order in which they are tried.

    Attributes:
        contents: What each of our ids stands for.
        foreign_ids: Ids that exist in the switch but are not ours, and so are never allocated.
        refusals: Why the switch lacks an id of ours, for those whose addition it refused.
    """

    def __init__(self, id_range: range) -> None:
        self.id_range = id_range
        self.contents: dict[int, Content] = {}
        self.foreign_ids: set[int] = set()
        self.refusals: dict[int, str] = {}
        self._id_by_content: dict[Content, int] = {}
        self._confirmed_ids_by_user: dict[Hashable, tuple[int, ...]] = {}
        self._ids_by_user: dict[Hashable, tuple[int, ...]] = {}
        self._marked_unused: set[int] = set()
        self._next_index = 0

    def register(self, entry_id: int, content: Content) -> None:
        """Record that `entry_id` is ours and stands for `content`."""
        self.contents[entry_id] = content
        self._id_by_content[content] = entry_id

    def find(self, content: Content) -> int:
        """Return the id that stands for some content, or `NO_ID`."""
        return self._id_by_content.get(content, NO_ID)

    def get_or_allocate(self, content: Content) -> tuple[int, bool]:
        """Find the id that stands for some content, or allocate the next free one.

        Args:
            content: What the group or meter is to hold.

        Returns:
            The id, or `NO_ID` if none is free, and whether it was allocated just now.
        """
        if content in self._id_by_content:
            return self._id_by_content[content], False
        for _ in self.id_range:
            entry_id = self.id_range[self._next_index]
            self._next_index = (self._next_index + 1) % len(self.id_range)
            if entry_id not in self.contents and entry_id not in self.foreign_ids:
                self.register(entry_id, content)
                return entry_id, True
        return NO_ID, False

    def use(self, user: Hashable, entry_ids: Iterable[int]) -> bool:
        """Record which ids a flow is being sent with.

        Args:
            user: The flow's key.
            entry_ids: All the ids that it uses. They replace those that it used before.

        Returns:
            Whether it used just these before, in the same order.
        """
        previous_ids = self._ids_by_user.pop(user, ())
        current_ids = tuple(entry_ids)
        if current_ids:
            self._ids_by_user[user] = current_ids
            self._marked_unused.difference_update(current_ids)
        return previous_ids == current_ids

    def ids_of(self, user: Hashable) -> tuple[int, ...]:
        """Return the ids that the flow with the key `user` was last sent with."""
        return self._ids_by_user.get(user, ())

    def release(self, user: Hashable) -> None:
        """Record that the flow with the key `user` is being deleted, or sent with no id."""
        self._ids_by_user.pop(user, None)

    def confirm(self, user: Hashable, entry_ids: tuple[int, ...]) -> None:
        """Record that in the switch, the flow with the key `user` uses just these ids."""
        if entry_ids:
            self._confirmed_ids_by_user[user] = entry_ids
        else:
            self._confirmed_ids_by_user.pop(user, None)

    def sweep(self, unconfirmed_ids: Iterable[int]) -> list[int]:
        """Free the ids that no flow has used since the last sweep, and mark the newly unused.

        Args:
            unconfirmed_ids: The ids of the flows that are on their way to the switch.

        Returns:
            The freed ids, highest first. The caller deletes them from the switch.
        """
        used = set(unconfirmed_ids)
        used.update(*self._ids_by_user.values(), *self._confirmed_ids_by_user.values())
        unused = self.contents.keys() - used
        freed = unused & self._marked_unused
        self._marked_unused = unused - freed
        for entry_id in freed:
            content = self.contents.pop(entry_id)
            self.refusals.pop(entry_id, None)
            if self._id_by_content.get(content) == entry_id:
                del self._id_by_content[content]
        return sorted(freed, reverse=True)
