"""Carries a recipe's own network and reward to Ray's workers, which may lack the file."""

import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

from rllib_m4mr.envs import plugins


class UserCode:
    """Wherever it is unpickled, these names can then be looked up."""

    def __init__(self, names: list[str], pickled: bytes | None = None) -> None:
        from ray import cloudpickle

        self.names, self._pickled = names, pickled or _by_value(names)
        if pickled:
            plugins.shipped |= cloudpickle.loads(pickled)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return UserCode, (self.names, self._pickled)

    def __deepcopy__(self, memo: object) -> "UserCode":
        return self

    def __repr__(self) -> str:
        return ", ".join(self.names)


def _by_value(names: list[str]) -> bytes:
    """Installed packages go by name. A loose file goes whole, with the files beside it."""
    from ray import cloudpickle

    found = {name: plugins.load_plugin(name) for name in names}
    modules = (sys.modules.get(name.partition(":")[0].partition(".")[0]) for name in names)
    homes = {_home(module) for module in modules if module} - {None}
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()) if homes else ():
            if (
                "." not in name
                and name == getattr(module, "__name__", "")
                and _home(module) in homes
            ):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(found)


def _home(module: ModuleType) -> Path | None:
    """The folder that it was imported from, unless it is ours or installed."""
    file = vars(module).get("__file__")
    if not file or module.__name__ == "rllib_m4mr" or "-packages" in file:
        return None
    if Path(file).is_relative_to(sys.base_prefix + "/lib"):
        return None
    return Path(file).parents[hasattr(module, "__path__")]
