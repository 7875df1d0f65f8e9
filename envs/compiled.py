"""The decorators that compile this package's kernels with Numba, and the cache behind them.

| Decorator | Use it for a function that |
|---|---|
| `entry` | Python calls. It is cached on disk, together with all that it calls |
| `inner` | only compiled code calls |
| `leaf` | only compiled code calls, and that neither allocates nor returns an array |

Each does less work than the one above it, and so compiles sooner. Two habits of the kernels also
save compile time. They use plain loops where NumPy code would use slices. And they wrap some
constant arguments, as in `np.int64(0)`, because Numba compiles a function again for each literal
that it is called with.

This module patches private parts of Numba, so pyproject.toml caps Numba's version.
"""

import glob
import hashlib
import itertools
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import bytecode, environment, event
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

# Numba names machine code by a counter that starts at 1 in every process. Cached code from two
# processes can then give one name to two things, and loading both crashes.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

inner = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
# A leaf is inlined, and does not count references to its arrays.
leaf = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)


class NotCompiled(BaseException):
    """Raised within `refusing_to_compile` when a function is not in the cache.

    It is not an `Exception`, so that no `except Exception` on its way takes it for a fault.
    """


def entry(function: Callable[..., Any]) -> Any:
    """Decorates a function that Python calls, so that it is compiled on first use.

    Args:
        function: A function that Numba can compile in nopython mode.

    Returns:
        Numba's dispatcher. It releases the GIL, and caches its code if any folder is writable.
    """
    dispatcher = njit(function, nogil=True, no_cfunc_wrapper=True)
    if config.DISABLE_JIT or not _enable_caching(dispatcher):
        return dispatcher
    disk_cache = dispatcher._cache
    # Numba checks only the function's own file, and would keep old copies of what it calls.
    source_files = tuple(sorted(_source_files(function, set())))
    disk_cache._cache_file._source_stamp = _digest(source_files)

    def load_overload(signature: Any, context: Any) -> Any:
        """Replaces Numba's loader, which first imports the whole compiler and takes 0.5 s."""
        rtsys.initialize(context)
        with disk_cache._guard_against_spurious_io_errors(), _skipping_module_imports():
            return disk_cache._load_overload(signature, context)

    disk_cache.load_overload = load_overload
    return dispatcher


def can_cache() -> bool:
    """Returns whether compiled code can be saved for later processes."""
    return not config.DISABLE_JIT and bool(entry(cache_folder).stats.cache_path)


def cache_folder() -> Path:
    """Returns the folder in which this module's compiled code would be cached."""
    return Path(entry(cache_folder).stats.cache_path)


@contextmanager
def refusing_to_compile() -> Iterator[None]:
    """Makes a call to any function that is not in the cache raise `NotCompiled`."""
    _listener.refuses_to_compile = True
    try:
        yield
    finally:
        _listener.refuses_to_compile = False


@contextmanager
def interpreting() -> Iterator[None]:
    """Runs the compiled functions imported so far as plain Python. It is not thread-safe."""
    namespaces = [
        vars(module) for name, module in list(sys.modules.items()) if name.startswith("rllib_m4mr.")
    ]
    bindings = [
        (namespace, name, value)
        for namespace in namespaces
        for name, value in namespace.items()
        if isinstance(value, Dispatcher)
    ]
    for namespace, name, dispatcher in bindings:
        namespace[name] = dispatcher.py_func
    try:
        yield
    finally:
        for namespace, name, dispatcher in bindings:
            namespace[name] = dispatcher


def print_if_terminal(text: str) -> None:
    """Prints `text` to standard error, if that is a terminal."""
    if sys.stderr and sys.stderr.isatty():
        print(text, file=sys.stderr)


@contextmanager
def _skipping_module_imports() -> Iterator[None]:
    """Stops Numba importing the modules that cached code names, whose globals it never reads."""
    rebuild_env = environment._rebuild_env

    def rebuild_without_import(module: str, *rest: Any) -> Any:
        return rebuild_env(module if module in sys.modules else "numba", *rest)

    environment._rebuild_env = rebuild_without_import
    try:
        yield
    finally:
        environment._rebuild_env = rebuild_env


def _enable_caching(dispatcher: Any) -> bool:
    """Caches beside the source, in the home or in the temporary folder. False if none will do."""
    with suppress(RuntimeError):
        dispatcher.enable_caching()  # Numba itself tries the first two.
        _copy_shipped_cache(dispatcher)
        return True
    with suppress(RuntimeError, OSError):
        folder = Path(tempfile.gettempdir(), f"m4mr-numba-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so nobody else may be able to write to it.
        if _is_private(folder):
            config.CACHE_DIR = str(folder)
            dispatcher.enable_caching()
            _copy_shipped_cache(dispatcher)
            return True
    return False


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return status.st_uid == os.getuid() and not open_to_others


def _copy_shipped_cache(dispatcher: Any) -> None:
    """Copies a read-only cache, such as a container image's, which Numba would not read."""
    shipped = Path(dispatcher.py_func.__code__.co_filename).with_name("__pycache__")
    index = Path(dispatcher._cache._cache_file._index_path)
    if os.access(shipped, os.W_OK) or index.exists():
        return
    with suppress(OSError):
        files = shipped.glob(f"{glob.escape(index.stem)}.*nb[ci]")
        # The code (.nbc) goes before the index (.nbi) that refers to it.
        for file in sorted(files, key=lambda file: file.suffix):
            shutil.copyfile(file, index.with_name(file.name))


def _source_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    """Adds the function's file to `found`, and those of the compiled functions that it can call."""
    file = function.__code__.co_filename
    if file not in found:
        found.add(file)
        for value in list(function.__globals__.values()):
            if isinstance(value, Dispatcher):
                _source_files(value.py_func, found)
    return found


@cache
def _digest(files: tuple[str, ...]) -> str:
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


class _CompilationListener(event.Listener):
    """Tells the user once why the first command is slow, or refuses to compile."""

    def __init__(self) -> None:
        self.refuses_to_compile = False
        self._has_notified = False

    def on_start(self, started: event.Event) -> None:
        if self.refuses_to_compile:
            raise NotCompiled
        in_this_package = started.data["dispatcher"].__module__.startswith("rllib_m4mr")
        if in_this_package and not self._has_notified:
            self._has_notified = True
            print_if_terminal(
                "Compiling the searches that this needs, for about 20 s. It happens only once."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


_listener = _CompilationListener()
event.register("numba:compile", _listener)
