"""How this package uses Numba: quick to compile, and safe to cache."""

import hashlib
import itertools
import secrets
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import bytecode, event
from numba.core.dispatcher import Dispatcher

# Numba names machine code by a counter that starts at 1 in every process. Cached code from two
# processes can then give one name to two things, and loading both crashes.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

# For functions that only other compiled functions call. Python cannot.
inner = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
# For inner functions that make and return no array, and so need not count references.
leaf = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)


def entry(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls, and caches the result."""
    compiled = njit(function, cache=True, nogil=True, no_cfunc_wrapper=True)
    if not config.DISABLE_JIT:
        # Numba checks only the function's own file, and would keep old copies of what it calls.
        files = tuple(sorted(_source_files(function, set())))
        compiled._cache._cache_file._source_stamp = _digest(files)
    return compiled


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
    """Tells a person at a terminal why the first command is slow."""

    given = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].__module__.startswith("rllib_m4mr")
        if ours and not self.given and sys.stderr and sys.stderr.isatty():
            self.given = True
            print("Compiling, for up to a minute. This happens only once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
