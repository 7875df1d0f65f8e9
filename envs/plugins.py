"""Loads a plugin: a user's own class or function, named as `module:name`.

Loading one runs the user's code. So only a command line, recipe or config may lead here, and never
a policy file, a checkpoint or the REST API.
"""

import importlib
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from rllib_m4mr.envs.errors import InputError, suggest

_IDENTIFIER = r"[^\W\d]\w*"
_PLUGIN_NAME = re.compile(rf"{_IDENTIFIER}(\.{_IDENTIFIER})*:{_IDENTIFIER}")

# The plugins that a Ray driver sent along, by name, for a worker that lacks their files.
shipped: dict[str, Any] = {}


def is_plugin(name: str) -> bool:
    """Returns whether `name` has the form `module:name`. Nothing is imported."""
    return bool(_PLUGIN_NAME.fullmatch(name))


def load_plugin(name: str, base: type | None = None) -> Any:
    """Imports a user's class or function.

    Args:
        name: `module:name`. The module is installed, or is a file in the working folder.
        base: The class that the plugin must be a subclass of, or None if it is to be a function.

    Returns:
        The class or function.

    Raises:
        InputError: If it can't be found or imported, or is of the wrong kind.
    """
    plugin = shipped[name] if name in shipped else _import_plugin(name)
    if base is None:
        if not callable(plugin):
            raise InputError(f"{name} is not a function. Name one.")
    elif not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise InputError(f"{name} is not a subclass of rllib_m4mr.{base.__name__}. Make it one.")
    return plugin


def plugin_source(name: str) -> bytes:
    """Imports a plugin's module, and returns the content of its file. Empty if it has none."""
    module_name, _, _ = name.partition(":")
    file = getattr(_import_module(module_name, name), "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def describe_error(error: BaseException) -> str:
    """Describes an exception from a user's code in one line.

    Args:
        error: The exception, with its traceback.

    Returns:
        Its type, the innermost place in the user's own files that it passed, and its message.
    """
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        in_library = file.startswith(("<", sys.prefix, sys.base_prefix))
        in_this_package = "rllib_m4mr" in frame.f_globals.get("__name__", "")
        if not in_library and not in_this_package:
            place = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}{place}: {error}"


def _import_plugin(name: str) -> Any:
    module_name, _, attribute = name.partition(":")
    module = _import_module(module_name, name)
    if not hasattr(module, attribute):
        defined = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", "") == module_name
        ]
        hint = suggest(attribute, defined) if defined else "It defines nothing."
        raise InputError(f"{name}: {module_name} has no {attribute!r}. {hint}")
    return getattr(module, attribute)


def _import_module(module_name: str, plugin_name: str) -> ModuleType:
    """Imports a module, with the working folder on the path meanwhile."""
    folder = str(Path.cwd())
    # It goes last, so that a file there can't stand in for an installed package.
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if _says_module_is_missing(error, module_name):
            raise InputError(
                f"{plugin_name}: there is no module {module_name!r}. Put {module_name}.py in the "
                "working folder, or install it."
            ) from None
        raise InputError(
            f"{plugin_name}: importing {module_name} raised {describe_error(error)}"
        ) from error
    finally:
        # The folder may have been on the path already, so only its last entry is removed.
        places_from_end = sys.path[::-1].index(folder)
        del sys.path[-1 - places_from_end]


def _says_module_is_missing(error: Exception, module_name: str) -> bool:
    """Returns whether the module or a package above it is missing, and not one that it imports."""
    if not isinstance(error, ModuleNotFoundError):
        return False
    return f"{module_name}.".startswith(f"{error.name}.")
