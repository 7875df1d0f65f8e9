"""The ids of a switch's groups or meters. Flows that need the same content share one."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

Content = TypeVar("Content", bound=Hashable)


class SharedIds(Generic[Content]):
    """Ours are those in `span`. One that is there and isn't in `contents` is `foreign`."""

    def __init__(self, span: range) -> None:
        self.span, self.foreign = span, set[int]()
        self.contents: dict[int, Content] = {}
        self._ids: dict[Content, int] = {}
        self._held: dict[Hashable, tuple[int, ...]] = {}
        self._unused: set[int] = set()
        self._turn = 0

    def note(self, number: int, content: Content) -> None:
        self.contents[number] = content
        self._ids[content] = number

    def id_for(self, content: Content) -> tuple[int, bool]:
        """And whether it is new. 0 if none is left."""
        if content in self._ids:
            return self._ids[content], False
        for _ in self.span:
            number, self._turn = self.span[self._turn], (self._turn + 1) % len(self.span)
            if number not in self.contents and number not in self.foreign:
                self.note(number, content)
                return number, True
        return 0, False

    def hold(self, holder: Hashable, numbers: Iterable[int]) -> bool:
        """Whether it held just these before."""
        before = self._held.pop(holder, ())
        if after := tuple(numbers):
            self._held[holder] = after
            self._unused.difference_update(after)
        return before == after

    def release(self, holder: Hashable) -> None:
        self._held.pop(holder, None)

    def reprieve(self) -> None:
        self._unused.clear()

    def sweep(self) -> list[int]:
        """Forgets and returns those that nobody has held since the last sweep."""
        unused = self.contents.keys() - {n for held in self._held.values() for n in held}
        gone, self._unused = unused & self._unused, unused - self._unused
        for number in gone:
            if self._ids.get(content := self.contents.pop(number)) == number:
                del self._ids[content]
        return sorted(gone, reverse=True)
