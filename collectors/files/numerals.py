"""A parser for numbers as people type them: `1 234,5`, `1,234.5`, `20ms`, `1.5 %`."""

import re
import unicodedata

from rllib_m4mr.envs import InputError

MAX_NUMERAL_LENGTH = 400

_NUMERAL = re.compile(
    r"\+?(?P<digits>[\d.,](?>(?:[\d.,]|[ '\u2019](?=\d))*))"
    r"(?P<exponent>[eE][-+]?\d{1,3})? ?(?P<unit>\D*)"
)
# 1,234 and 1.234 are each a thousand to some people and about one to others.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# For each decimal mark: a whole part, perhaps in groups of three digits, and then a fraction.
_PATTERN_BY_MARK = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other_mark} '\u2019]\d{{3}})+)(?:[{mark}](\d*))?")
    for mark, other_mark in ((".", ","), (",", "."))
}


class Numeral:
    """A written number with an optional unit, parsed with both a decimal point and a comma.

    Args:
        text: Any text, such as a table's cell.

    Attributes:
        by_mark: The number as Python writes it, for each decimal mark under which the text is
            valid. It is empty for anything but a number that is 0 or more.
        unit: Whatever follows the number, or "".
        is_ambiguous: Whether its one mark may be a decimal mark or a thousands separator.
        mark: The decimal mark to read it with. If it is ambiguous, this is the mark that it holds.

    Example:
        >>> delay = Numeral("1 234,5 ms")
        >>> delay.by_mark, delay.unit
        ({',': '1234.5'}, 'ms')
        >>> Numeral("1,234").by_mark
        {'.': '1234.0', ',': '1.234'}
    """

    def __init__(self, text: str) -> None:
        self.by_mark: dict[str, str] = {}
        self.unit = ""
        self.is_ambiguous = False
        self.mark = "."

        text = unicodedata.normalize("NFKC", text.strip())
        match = _NUMERAL.fullmatch(text) if len(text) <= MAX_NUMERAL_LENGTH else None
        if match is None:
            return
        digits, exponent, unit = match.groups(default="")
        self.unit = unit.strip()

        for mark, pattern in _PATTERN_BY_MARK.items():
            parts = pattern.fullmatch(digits)
            if parts is None:
                continue
            grouped_whole, fraction = parts.groups()
            if not grouped_whole and not fraction:
                continue
            whole = re.sub(r"\D", "", grouped_whole)
            if exponent and whole != grouped_whole:
                continue  # Nobody groups thousands before an exponent.
            self.by_mark[mark] = f"{whole or 0}.{fraction or 0}{exponent}"

        if not exponent and _AMBIGUOUS.fullmatch(digits):
            self.is_ambiguous = True
            self.mark = "," if "," in digits else "."
        else:
            self.mark = next(iter(self.by_mark), ".")


def ambiguous_number_error(place: str, text: str) -> InputError:
    """Return the error for a number such as 1,234 whose meaning the file doesn't settle."""
    return InputError(
        f"{place}: {text!r} may have a decimal mark or a thousands separator. "
        "Write the file's numbers with a decimal point and no separators."
    )
