"""Carries a user's own model, reward and objective to Ray's workers, which may lack the file."""

import io
import pkgutil
import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

from rllib_m4mr.envs import plugins

# Code that did `from random import uniform` holds one of these. A copy would be deaf to seeding.
GLOBAL_GENERATORS = ("random:_inst", "numpy.random.mtrand:_rand")


class UserCode:
    """A user's classes and functions, which `load_plugin` can find wherever this is unpickled.

    Args:
        names: The code to carry, each as `module:name`.
        pickled: That code, already pickled. Only unpickling passes it. Without it, the names are
            imported here.
    """

    def __init__(self, names: list[str], pickled: bytes | None = None) -> None:
        from ray import cloudpickle

        self.names = names
        if pickled:
            self._pickled = pickled
            plugins.shipped |= cloudpickle.loads(pickled)
        else:
            self._pickled = _pickle_plugins(names)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return UserCode, (self.names, self._pickled)

    def __deepcopy__(self, memo: object) -> "UserCode":
        return self

    def __repr__(self) -> str:
        return ", ".join(self.names)


def _pickle_plugins(names: list[str]) -> bytes:
    """Pickles code from an installed package by name, and code from a loose file by value."""
    from ray import cloudpickle

    generator_names = {id(pkgutil.resolve_name(name)): name for name in GLOBAL_GENERATORS}

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, value: object) -> Any:
            if id(value) in generator_names:
                return pkgutil.resolve_name, (generator_names[id(value)],)
            return super().reducer_override(value)

    loaded = {name: plugins.load_plugin(name) for name in names}
    with ExitStack() as cleanup:
        for module in _loose_modules(names):
            cloudpickle.register_pickle_by_value(module)
            cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        pickled = io.BytesIO()
        Pickler(pickled).dump(loaded)
        return pickled.getvalue()


def _loose_modules(names: list[str]) -> list[ModuleType]:
    """The plugins' modules that are not installed, and the imported ones that lie beside them."""
    folders = set()
    for name in names:
        module_name, _, _ = name.partition(":")
        top_level_name, _, _ = module_name.partition(".")
        module = sys.modules.get(top_level_name)
        if module and (folder := _loose_folder(module)):
            folders.add(folder)
    if not folders:
        return []

    modules = []
    for name, module in list(sys.modules.items()):
        is_top_level = "." not in name and name == getattr(module, "__name__", "")
        if is_top_level and _loose_folder(module) in folders:
            modules.append(module)
    return modules


def _loose_folder(module: ModuleType) -> Path | None:
    """The folder that a module was imported from. None if it is ours, installed or Python's."""
    file = vars(module).get("__file__")
    if not file or module.__name__ == "rllib_m4mr" or "-packages" in file:
        return None
    if Path(file).is_relative_to(sys.base_prefix + "/lib"):
        return None
    folder = Path(file).parent
    is_package = hasattr(module, "__path__")
    return folder.parent if is_package else folder
