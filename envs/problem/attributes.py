"""Further link attributes, such as `energy` or `cost`: a named number for each link.

A value is NaN where a link lacks the attribute. That is an error only once the value is needed.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Floats, frozen
from rllib_m4mr.envs.errors import InputError

# The readings that every snapshot has.
STANDARD_READINGS = ("bw_mbps", "delay_ms", "loss")
# These head the columns of a snapshot file, so an attribute of such a name could not be stored.
RESERVED_NAMES = ("snapshot", "u", "v", *STANDARD_READINGS)

MAX_ATTRIBUTES = 32  # The most that a reader keeps, or a model sees.

_BRACKETED_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


def is_attribute_name(name: object) -> bool:
    """Returns whether an attribute may have this name, which must survive a file's header."""
    if not isinstance(name, str) or name.lower() in RESERVED_NAMES:
        return False
    return name != "" and name == " ".join(name.split())


def check_attribute_names(names: Sequence[str]) -> None:
    """Checks the `link_attributes` that a model is to see.

    Raises:
        InputError: Unless they are a list of distinct names of further attributes.
    """
    if isinstance(names, str) or not isinstance(names, Sequence) or len(names) > MAX_ATTRIBUTES:
        raise InputError(f"Give link_attributes as a list of up to {MAX_ATTRIBUTES} names.")
    for name in names:
        if not is_attribute_name(name):
            raise InputError(
                f"{name!r:.60} is no further link attribute. Leave it out: a model always sees "
                "bandwidth, delay and loss."
            )
        if names.count(name) > 1:
            raise InputError(f"link_attributes has {name!r} twice. List it once.")


def checked_attributes(attributes: Mapping[str, ArrayLike], link_count: int) -> dict[str, Floats]:
    """Checks link attributes, and returns read-only copies.

    Args:
        attributes: For each name, a value for each link.
        link_count: The number of links.

    Raises:
        InputError: If a name is reserved, or the values are not one number for each link.
    """
    checked = {}
    for name, values in attributes.items():
        if not is_attribute_name(name):
            raise InputError(
                f"A link attribute can't be called {name!r:.60}. Give text with no spare spaces, "
                f"other than {', '.join(RESERVED_NAMES)}."
            )
        try:
            array = frozen(values)
        except (TypeError, ValueError):
            array = frozen([])
        if array.shape != (link_count,) or np.isinf(array).any():
            raise InputError(
                f"The link attribute {name!r} needs one finite number for each of the "
                f"{link_count} links, or NaN where a link lacks it."
            )
        checked[name] = array
    return checked


def matching_name(wanted: str, names: Iterable[str]) -> str | None:
    """Finds an attribute's name, whatever its case or unit: `energy` finds `Energy (W)`.

    Args:
        wanted: The name asked for.
        names: The names that there are.

    Returns:
        `wanted` if it is among them, or else the only one like it, or else None.
    """
    known = list(names)
    if wanted in known:
        return wanted
    alike = [name for name in known if _plain(wanted) in (_plain(name), _without_unit(name))]
    return alike[0] if len(alike) == 1 else None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _without_unit(name: str) -> str:
    return _plain(_BRACKETED_UNIT.sub("", name))
