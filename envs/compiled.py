"""How this package uses Numba: quick to compile, and safe to cache."""

import glob
import hashlib
import itertools
import os
import secrets
import shutil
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

# For functions that only other compiled functions call. Python cannot.
inner = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
# For inner functions that make and return no array, and so need not count references.
leaf = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)


class NotCompiled(BaseException):
    """No `except Exception` on the way should take it for a fault."""


def entry(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls, and caches the result wherever that can be done."""
    compiled = njit(function, nogil=True, no_cfunc_wrapper=True)
    if not config.DISABLE_JIT and _enable_caching(compiled):
        cache = compiled._cache
        # Numba checks only the function's own file, and would keep old copies of what it calls.
        cache._cache_file._source_stamp = _digest(tuple(sorted(_source_files(function, set()))))

        def load(signature: Any, context: Any) -> Any:
            """Numba's own would first import all that it needs to compile, which takes 0.5 s."""
            rtsys.initialize(context)
            with cache._guard_against_spurious_io_errors(), _without_numbas_modules():
                return cache._load_overload(signature, context)

        cache.load_overload = load
    return compiled


def can_cache() -> bool:
    return not config.DISABLE_JIT and bool(entry(cache_folder).stats.cache_path)


def cache_folder() -> Path:
    return Path(entry(cache_folder).stats.cache_path)


@contextmanager
def refusing_to_compile() -> Iterator[None]:
    """What is not in the cache raises `NotCompiled`."""
    _listener.refuses = True
    try:
        yield
    finally:
        _listener.refuses = False


@contextmanager
def interpreting() -> Iterator[None]:
    """Runs the compiled functions that have been imported as plain Python. For one thread only."""
    ours = [vars(m) for name, m in list(sys.modules.items()) if name.startswith("rllib_m4mr.")]
    found = [(names, k, v) for names in ours for k, v in names.items() if isinstance(v, Dispatcher)]
    for names, name, compiled in found:
        names[name] = compiled.py_func
    try:
        yield
    finally:
        for names, name, compiled in found:
            names[name] = compiled


def tell(text: str) -> None:
    """To a person at a terminal."""
    if sys.stderr and sys.stderr.isatty():
        print(text, file=sys.stderr)


@contextmanager
def _without_numbas_modules() -> Iterator[None]:
    """Cached code names the modules that its parts came from, but never reads their globals."""
    rebuild = environment._rebuild_env

    def rebuild_here(module: str, *rest: Any) -> Any:
        return rebuild(module if module in sys.modules else "numba", *rest)

    environment._rebuild_env = rebuild_here
    try:
        yield
    finally:
        environment._rebuild_env = rebuild


def _enable_caching(compiled: Any) -> bool:
    """Numba tries beside the source and in the home. After those comes the temporary folder."""
    with suppress(RuntimeError):
        compiled.enable_caching()
        _take_over_shipped(compiled)
        return True
    with suppress(RuntimeError, OSError):
        folder = Path(tempfile.gettempdir(), f"m4mr-numba-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so it must be nobody else's to write.
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            config.CACHE_DIR = str(folder)
            compiled.enable_caching()
            _take_over_shipped(compiled)
            return True
    return False


def _take_over_shipped(compiled: Any) -> None:
    """Numba reads no cache that it can't write to, such as one that an image was built with."""
    shipped = Path(compiled.py_func.__code__.co_filename).with_name("__pycache__")
    index = Path(compiled._cache._cache_file._index_path)
    if not os.access(shipped, os.W_OK) and not index.exists():
        with suppress(OSError):
            for file in sorted(
                shipped.glob(f"{glob.escape(index.stem)}.*nb[ci]"), key=lambda f: f.suffix
            ):
                shutil.copyfile(file, index.with_name(file.name))


def _source_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    """Its own, and those of the compiled functions that its module imports, and so on."""
    if (file := function.__code__.co_filename) not in found:
        found.add(file)
        for value in list(function.__globals__.values()):
            if isinstance(value, Dispatcher):
                _source_files(value.py_func, found)
    return found


@cache
def _digest(files: tuple[str, ...]) -> str:
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


class _CompilationNotice(event.Listener):
    """Says why the first command is slow."""

    given = refuses = False

    def on_start(self, started: event.Event) -> None:
        if self.refuses:
            raise NotCompiled
        if started.data["dispatcher"].__module__.startswith("rllib_m4mr") and not self.given:
            self.given = True
            tell("Compiling the searches that this needs, for about 20 s. It happens only once.")

    def on_end(self, ended: event.Event) -> None:
        pass


_listener = _CompilationNotice()
event.register("numba:compile", _listener)
