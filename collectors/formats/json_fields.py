"""Reading the keys and values that streams and routing requests have in common."""

import difflib
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name, scale
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list

KEY_ALIASES = {"src": "source", "dst": "receivers", "destinations": "receivers"}
QUANTITY_BY_KEY = {"rate_mbps": BANDWIDTH, "max_delay_ms": DELAY}

# Words in an unknown key that suggest one of these keys, however it is spelt.
_RELATED_WORDS = {"rate_mbps": "rate|bandwidth|^bw|bps$", "max_delay_ms": "delay|latency|deadline"}
_MIN_SIMILARITY = 0.75  # For a key to count as a misspelling of another.


class KeySelector:
    """Picks the known keys out of a file's objects, and remembers the others to name them.

    Args:
        keys: The known keys. Their letter case and punctuation don't matter.
        aliases: The known key that each further key stands for, in an object that lacks it.

    Attributes:
        unused: The keys that were left out, each with whether it may be a mistake for a known one.
    """

    def __init__(self, keys: Collection[str], aliases: Mapping[str, str]) -> None:
        self.unused: dict[str, bool] = {}
        self._key_by_spelling = {normalize_name(key): key for key in keys}
        self._key_by_alias = {normalize_name(alias): key for alias, key in aliases.items()}

    def knows(self, written_key: str) -> bool:
        """Return whether a key is a known one, or an alias."""
        spelling = normalize_name(written_key)
        return spelling in self._key_by_spelling or spelling in self._key_by_alias

    def select(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Return an object's known fields that are not null, under their standard keys.

        Raises:
            InputError: If a key is given in two spellings.
        """
        selected: dict[str, Any] = {}
        others = []
        for written_key, value in fields.items():
            key = self._key_by_spelling.get(normalize_name(written_key))
            if key is None:
                others.append(written_key)
            elif key in selected:
                raise InputError(f"Key {key!r} is given twice. Keep one.")
            elif value is not None:
                selected[key] = value
        for written_key in others:
            key = self._key_by_alias.get(normalize_name(written_key))
            if key is None or key in selected:
                self.unused.setdefault(written_key, key is None)
            elif fields[written_key] is not None:
                selected[key] = fields[written_key]
        return selected

    def name_unused(self, path: str | Path, assumptions: Assumptions) -> None:
        """Record the warnings that name the keys that were left out."""
        plain = []
        for number, (written_key, may_be_mistake) in enumerate(self.unused.items()):
            is_checked = may_be_mistake and number < MAX_NAMES_SHOWN
            if is_checked and (key := self._guess_intended_key(normalize_name(written_key))):
                message = f"key {written_key!r:.60} is ignored. Did you mean {key!r}?"
                assumptions.add(str(path), message)
            else:
                plain.append(f"{written_key!r:.60}")
        if plain:
            noun = "key" if len(plain) == 1 else "keys"
            message = f"left out the {noun} {abridged_list(plain, MAX_NAMES_SHOWN)}."
            assumptions.add(str(path), message)

    def _guess_intended_key(self, spelling: str) -> str | None:
        similar = difflib.get_close_matches(spelling, self._key_by_spelling, 1, _MIN_SIMILARITY)
        if similar:
            return self._key_by_spelling[similar[0]]
        related = (key for key, pattern in _RELATED_WORDS.items() if re.search(pattern, spelling))
        return next(related, None)


def parse_amount(key: str, value: object) -> float:
    """Parse a rate or a delay.

    Args:
        key: One of `QUANTITY_BY_KEY`.
        value: The text of a number, which may have a unit, as in "2 Gbps".

    Returns:
        The value in the unit that `key` names.

    Raises:
        InputError: If it is not a number, is ambiguous or has an unknown unit.
    """
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            numeral = Numeral(value)
        quantity = QUANTITY_BY_KEY[key]
        factor = quantity.factor(numeral.unit or quantity.standard_unit)
        possible_numbers = set(numeral.by_mark.values())
        if factor and len(possible_numbers) == 1:
            return scale(possible_numbers.pop(), factor)
    raise InputError(f"{key} is {value!r:.60}. Give a plain number.")
