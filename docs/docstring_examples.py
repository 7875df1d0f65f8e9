"""An extension of Griffe, which reads the docstrings for the API reference."""

import re

import griffe


class ExamplesAsCode(griffe.Extension):
    """Renders a docstring's `Example:` as code. Griffe does that only under `Examples:`."""

    def on_instance(self, *, obj, **_):
        """Renames the section in one object's docstring."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
