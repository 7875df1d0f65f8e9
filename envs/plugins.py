"""A user's own class or function, named as `module:name`.

Looking one up runs their code. So only a command line, recipe or config may lead here, and never a
policy file, a checkpoint or the REST API.
"""

import importlib
import re
import sys
from pathlib import Path
from typing import Any

from rllib_m4mr.envs.errors import InputError, suggest

_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")
# What a driver sent along, for a worker that lacks the file.
shipped: dict[str, Any] = {}


def is_plugin(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def load_plugin(name: str, base: type | None = None) -> Any:
    """A subclass of `base`, or with none, a function."""
    found = shipped[name] if name in shipped else _find(name)
    if base is None and not callable(found):
        raise InputError(f"{name} is not a function. Name one.")
    if base is not None and not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{name} is not a subclass of rllib_m4mr.{base.__name__}. Make it one.")
    return found


def _find(name: str) -> Any:
    module_name, _, attribute = name.partition(":")
    # Last, so that a file here can't stand in for an installed package.
    sys.path.append(folder := str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            raise InputError(
                f"{name}: there is no module {module_name!r}. Put {module_name}.py in the working "
                "folder, or install it."
            ) from None
        raise InputError(f"{name}: importing {module_name} raised {described(error)}") from error
    finally:
        del sys.path[-1 - sys.path[::-1].index(folder)]
    if not hasattr(module, attribute):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", "") == module_name
        ]
        hint = suggest(attribute, own) if own else "It defines nothing."
        raise InputError(f"{name}: {module_name} has no {attribute!r}. {hint}")
    return getattr(module, attribute)


def described(error: BaseException) -> str:
    """What a user's code raised, and the last place in their files that it passed."""
    place, trace = "", error.__traceback__
    while trace:
        frame, line = trace.tb_frame, trace.tb_lineno
        file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        if not file.startswith(("<", sys.prefix, sys.base_prefix)) and "rllib_m4mr" not in module:
            place = f" ({Path(file).name}, line {line})"
        trace = trace.tb_next
    return f"{type(error).__name__}{place}: {error}"
