"""One column's cells, stored so that the work on them is done once for each distinct text."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import count

import numpy as np

from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, LOSS
from rllib_m4mr.envs.arrays import Bools, Floats, Ints


class Cells:
    """A column of text, in dictionary encoding.

    Args:
        texts: The distinct cells, in the order in which they first appear.
        codes: For each row, the position of its cell in `texts`.

    Example:
        >>> cells = Cells.of(["a", "b", "a"])
        >>> cells.texts, cells.codes.tolist()
        (['a', 'b'], [0, 1, 0])
    """

    def __init__(self, texts: list[str], codes: Ints) -> None:
        self._encoding = texts, codes

    @staticmethod
    def of(cells: Iterable[str]) -> "Cells":
        """Encode a cell for each row."""
        code_by_text: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(code_by_text.__getitem__, cells), np.int32)
        return Cells(list(code_by_text), codes)

    @property
    def texts(self) -> list[str]:
        """The distinct cells."""
        return self._encoding[0]

    @property
    def codes(self) -> Ints:
        """For each row, the position of its cell in `texts`."""
        return self._encoding[1]

    @cached_property
    def floats(self) -> Floats | None:
        """Each row's number, or None unless every cell is a float as programs write it."""
        joined = "".join(self.texts)
        if not joined.isascii() or "_" in joined:  # Python would accept 1_000.
            return None
        try:
            return np.array(self.texts, float)[self.codes]
        except ValueError:
            return None

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def tolist(self) -> list[str]:
        """Return the cell of each row."""
        return list(map(self.texts.__getitem__, self.codes.tolist()))

    def where(self, condition: Callable[[str], object]) -> Bools:
        """Return for each row whether its cell meets the condition."""
        return np.array([bool(condition(text)) for text in self.texts], bool)[self.codes]

    def map(self, change: Callable[[str], str]) -> "Cells":
        """Return a copy with every cell changed."""
        changed = Cells.of(map(change, self.texts))
        if len(changed.texts) == len(self.texts):
            return Cells(changed.texts, self.codes)
        return Cells(changed.texts, changed.codes[self.codes])

    def take(self, keep: Bools) -> "Cells":
        """Return a copy with only the rows for which `keep` is true."""
        old_codes, codes = number_by_appearance(self.codes[keep], len(self.texts))
        return Cells([self.texts[code] for code in old_codes.tolist()], codes)


def number_by_appearance(keys: Ints, key_count: int) -> tuple[Ints, Ints]:
    """Number the distinct keys from 0, in the order in which they first appear.

    Args:
        keys: Whole numbers from 0.
        key_count: A number greater than all of them.

    Returns:
        The distinct keys in that order, and the new number of each of `keys`.
    """
    if key_count > len(keys):  # A table of all possible keys would be mostly empty.
        used_keys, keys = np.unique(keys, return_inverse=True)
    else:
        used_keys = np.arange(key_count)
    first_rows = np.full(len(used_keys), len(keys))
    np.minimum.at(first_rows, keys, np.arange(len(keys)))
    order = np.argsort(first_rows)[: np.count_nonzero(first_rows < len(keys))]
    numbers = np.zeros(len(used_keys), np.int32)
    numbers[order] = np.arange(len(order))
    return used_keys[order], numbers[keys]


def distinct_pairs(first: Cells, second: Cells) -> tuple[list[tuple[str, str]], Ints]:
    """Return the distinct pairs in two columns, and the position of each row's among them."""
    width = len(second.texts)
    keys = first.codes.astype(np.int64) * width + second.codes
    pair_keys, codes = number_by_appearance(keys, len(first.texts) * width)
    pairs = [(first.texts[key // width], second.texts[key % width]) for key in pair_keys.tolist()]
    return pairs, codes


def is_number(cell: str) -> bool:
    """Return whether a cell is a number of either sign, bare or with a link measurement's unit."""
    numeral = Numeral(cell.removeprefix("-"))
    if not numeral.by_mark:
        return False
    if not numeral.unit:
        return True
    return any(quantity.factor(numeral.unit) for quantity in (BANDWIDTH, DELAY, LOSS))
