"""Numbers as people type them: `1 234,5`, `1,234.5`, `20ms`, `1.5 %`."""

import re
import unicodedata

_AMOUNT = re.compile(r"\+?([\d.,](?>(?:[\d.,]|[ '\u2019](?=\d))*))([eE][-+]?\d{1,3})? ?(\D*)")
# 1,234 and 1.234 are each a thousand to some people and about one to others.
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{others} '\u2019]\d{{3}})+)(?:[{mark}](\d*))?")
    for mark, others in ((".", ","), (",", "."))
}
LONGEST = 400


class Numeral:
    """`readings` has the number as Python writes it, under each decimal mark that fits.

    It is empty for anything but a number that is 0 or more.
    """

    def __init__(self, text: str) -> None:
        self.readings: dict[str, str] = {}
        self.unit = ""
        self.reads_two_ways = False
        self.mark = "."  # The one that it holds, if it reads two ways.
        text = unicodedata.normalize("NFKC", text.strip())
        if len(text) > LONGEST or not (amount := _AMOUNT.fullmatch(text)):
            return
        digits, exponent, self.unit = amount[1], amount[2] or "", amount[3].strip()
        for mark, form in _FORMS.items():
            parts = form.fullmatch(digits)
            # Nobody groups thousands before an exponent.
            if parts and any(parts.groups()) and not (exponent and re.search(r"\D", parts[1])):
                whole = re.sub(r"\D", "", parts[1])
                self.readings[mark] = f"{whole or 0}.{parts[2] or 0}{exponent}"
        self.reads_two_ways = not exponent and bool(_EITHER_WAY.fullmatch(digits))
        self.mark = digits[-4] if self.reads_two_ways else next(iter(self.readings), ".")
