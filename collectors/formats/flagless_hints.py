"""The wording of advice about a table that has no flags of its own, such as one of streams."""

from rllib_m4mr.collectors.files.units import Quantity
from rllib_m4mr.collectors.tables.hints import LINES_KEY, Hints


class FlaglessHints(Hints):
    """Hints whose advice is to edit the file."""

    def how_to_choose(self, **example: object) -> str:
        """Return advice on what to change, in place of the choices in `example`."""
        if LINES_KEY in example:
            return "remove the other lines"
        return "rename a column"

    def how_to_set_unit(self, quantity: Quantity) -> str:
        """Return advice on stating a unit."""
        return f"add ({quantity.standard_unit}) to its heading"

    def unit_option_name(self, quantity: Quantity) -> str:
        """Return where the user can state the unit of `quantity`."""
        return "a heading"
