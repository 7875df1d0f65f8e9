"""Reading the keys and values that streams and routing requests have in common."""

import difflib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name, scale
from rllib_m4mr.envs import InputError

KEY_ALIASES = {"src": "source", "dst": "receivers", "destinations": "receivers"}
QUANTITY_BY_KEY = {"rate_mbps": BANDWIDTH, "max_delay_ms": DELAY}

# Words in an unknown key that suggest one of these keys, however it is spelt.
_RELATED_WORDS = {"rate_mbps": "rate|bandwidth|^bw|bps$", "max_delay_ms": "delay|latency|deadline"}
_MIN_SIMILARITY = 0.75  # For a key to count as a misspelling of another.


def select_fields(
    fields: dict[str, Any],
    key_by_spelling: dict[str, str],
    assumptions: Assumptions,
    path: str | Path,
) -> dict[str, Any]:
    """Keep the known fields of a JSON object, under their standard keys.

    Args:
        fields: The object.
        key_by_spelling: The known keys, as `index_keys` gives them.
        assumptions: Where to record an unknown key that looks like a mistake for a known one.
        path: The file, for messages.

    Returns:
        The known fields that are not null, and those that were given by one of `KEY_ALIASES`.

    Raises:
        InputError: If a key is given in two spellings.
    """
    selected: dict[str, Any] = {}
    for written_key, value in fields.items():
        spelling = normalize_name(written_key)
        if spelling in key_by_spelling:
            key = key_by_spelling[spelling]
            if key in selected:
                raise InputError(f"Key {key!r} is given twice. Keep one.")
            if value is not None:
                selected[key] = value
        elif written_key in KEY_ALIASES:
            key = KEY_ALIASES[written_key]
            if key not in fields:
                selected[key] = value
        elif intended := _guess_intended_key(spelling, key_by_spelling):
            assumptions.add(
                str(path), f"key {written_key!r} is ignored. Did you mean {intended!r}?"
            )
    return selected


def index_keys(keys: Collection[str]) -> dict[str, str]:
    """Return the keys by their spelling without letter case or punctuation."""
    return {normalize_name(key): key for key in keys}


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


def _guess_intended_key(spelling: str, key_by_spelling: dict[str, str]) -> str | None:
    similar = difflib.get_close_matches(spelling, key_by_spelling, n=1, cutoff=_MIN_SIMILARITY)
    if similar:
        return key_by_spelling[similar[0]]
    for key, pattern in _RELATED_WORDS.items():
        if key in key_by_spelling.values() and re.search(pattern, spelling):
            return key
    return None
