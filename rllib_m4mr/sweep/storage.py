"""Where a sweep's folder lives, and keeping a second driver out of it."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import filelock

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import CONTENTS, TUNE, refuse_results
from rllib_m4mr.sweep.record import RECORD

LOCK, HEARTBEAT = ".lock", ".heartbeat"
HEARTBEAT_SECONDS, SILENT_SECONDS = 10, 60


class Storage:
    """A folder on this machine."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def shown(self, name: str = "") -> str:
        return str(self.path / name)

    def push(self, final: bool = False) -> None:
        """Makes what has been written to `path` last."""


@contextmanager
def holding(out: str | Path | None, resume: bool) -> Iterator[Storage]:
    """The sweep's folder, for this process alone: a stored sweep if `resume`, or else unused."""
    if out is None and resume:
        raise InputError("--resume needs the sweep's folder. Give it as --out.")
    if isinstance(out, str) and re.match(r"\w[\w+.-]+://", out):
        with _Mirror(out).held(resume) as mirror:
            yield mirror
        return
    path = _fresh_folder() if out is None else Path(out)
    _check_contents(str(path), [name for name in CONTENTS if (path / name).exists()], resume)
    lock = filelock.FileLock(path / LOCK, blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()  # The system frees it however the process ends.
    except filelock.Timeout:
        raise InputError(f"A sweep is running in {path}. Wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(
            f"Can't make the sweep's folder {path}: {error.strerror}. Choose another --out."
        ) from error
    try:
        yield Storage(path)
    finally:
        lock.release()


class _Mirror(Storage):
    """A folder at a URI. The sweep works in a local copy."""

    def __init__(self, uri: str) -> None:
        import pyarrow.fs

        self.uri = uri
        self.pushed: dict[str, tuple[int, int]] = {}
        with self._explained():
            self.store, root = pyarrow.fs.FileSystem.from_uri(uri)
            self.root = PurePosixPath(root)
            selector = pyarrow.fs.FileSelector(root, allow_not_found=True, recursive=True)
            files = (each for each in self.store.get_file_info(selector) if each.is_file)
            self.found = [PurePosixPath(each.path).relative_to(root) for each in files]

    def shown(self, name: str = "") -> str:
        address, mark, options = self.uri.partition("?")
        return f"{address.rstrip('/')}/{name}{mark}{options}"

    @contextmanager
    def held(self, resume: bool) -> Iterator["_Mirror"]:
        """Object stores have no locks, so a running sweep keeps writing the time."""
        ours = [name for name in self.found if name.parts[0] in CONTENTS and ".." not in name.parts]
        _check_contents(self.uri, [name.parts[0] for name in ours], resume)
        with self._explained():
            self._refuse_if_running()
            self._write(HEARTBEAT, str(time.time()).encode())
        ended = threading.Event()
        heart = threading.Thread(target=self._beat, args=(ended,), daemon=True)
        heart.start()
        try:
            self.path = _fresh_folder()
            with self._explained():
                for name in (str(name) for name in ours if name.parts[0] != TUNE):
                    write_atomically(self.path / name, self._read(name))
            self.pushed = self._local_files(final=False)
            yield self
        finally:
            ended.set()
            heart.join()
            with suppress(OSError):
                self.store.delete_file(str(self.root / HEARTBEAT))

    def push(self, final: bool = False) -> None:
        """The record goes last, so it never names a missing file. Only a final failure counts."""
        files = self._local_files(final)
        try:
            for name in sorted(files, key=lambda name: name == RECORD):
                if self.pushed.get(name) != files[name]:
                    self._write(name, (self.path / name).read_bytes())
                    self.pushed[name] = files[name]
            for name in self.pushed.keys() - files.keys():
                with suppress(FileNotFoundError):
                    if (self.path / name).parent.exists():
                        self.store.delete_file(str(self.root / name))
                    else:
                        self.store.delete_dir(str((self.root / name).parent))
                del self.pushed[name]
        except OSError as error:
            if final:
                raise InputError(
                    f"Can't write to {self.uri}: {error}. Copy the results from {self.path}."
                ) from error

    def _local_files(self, final: bool) -> dict[str, tuple[int, int]]:
        """Tune's own files go only at the end: it is still writing them."""
        tops = [self.path / name for name in CONTENTS if final or name != TUNE]
        files = [file for top in tops for file in (top, *top.rglob("*")) if file.is_file()]
        return {
            file.relative_to(self.path).as_posix(): (file.stat().st_mtime_ns, file.stat().st_size)
            for file in files
        }

    def _refuse_if_running(self) -> None:
        try:
            silent = time.time() - float(self._read(HEARTBEAT))
        except (FileNotFoundError, ValueError):
            return
        if silent < SILENT_SECONDS:
            raise InputError(
                f"A sweep is running in {self.uri}, or was {silent:.0f} s ago. If it has died, "
                f"try again in {SILENT_SECONDS - silent:.0f} s."
            )

    def _beat(self, ended: threading.Event) -> None:
        while not ended.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                self._write(HEARTBEAT, str(time.time()).encode())

    def _read(self, name: str) -> bytes:
        with self.store.open_input_stream(str(self.root / name), compression=None) as file:
            return file.readall()

    def _write(self, name: str, content: bytes) -> None:
        target = self.root / name
        self.store.create_dir(str(target.parent))
        with self.store.open_output_stream(f"{target}.part", compression=None) as file:
            file.write(content)
        self.store.move(f"{target}.part", str(target))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"Can't use {self.uri}: {error}. Check the URI and your access to it."
            ) from error


def _check_contents(place: str, found: list[str], resume: bool) -> None:
    if not resume:
        refuse_results(place, found)
    elif RECORD not in found:
        raise InputError(f"{place} holds no sweep to resume. Check --out, or leave out --resume.")


def _fresh_folder() -> Path:
    path = first = Path("runs") / time.strftime("sweep-%Y%m%d-%H%M%S")
    number = 1
    while True:
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            number += 1
            path = first.with_name(f"{first.name}-{number}")
        except OSError as error:
            raise InputError(
                f"Can't make {path}: {error.strerror}. Run from a folder that you can write to."
            ) from error
        else:
            return path
