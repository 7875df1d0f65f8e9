"""Where a sweep's folder lives, on this machine or at a URI, and keeping a second driver out."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import filelock

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import (
    TOP_LEVEL_ENTRIES,
    TUNE_DIR,
    check_no_results,
    existing_entries,
)
from rllib_m4mr.sweep.record import RECORD_FILE

LOCK_FILE = ".lock"
HEARTBEAT_FILE = ".heartbeat"
HEARTBEAT_INTERVAL_SECONDS = 10
# A driver whose heartbeat is older than this is taken for dead.
HEARTBEAT_TIMEOUT_SECONDS = 60
URI_SCHEME = re.compile(r"\w[\w+.-]+://")

# A file's modification time in nanoseconds and its size, which show whether it has changed.
FileStamp = tuple[int, int]


class SweepStorage:
    """Storage for a sweep in a folder on this machine.

    Args:
        path: The local folder that the sweep reads and writes.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def location(self, name: str = "") -> str:
        """Says where the user will find a file.

        Args:
            name: A path within the sweep's folder. Empty means the folder itself.

        Returns:
            Its path or URI.
        """
        return str(self.path / name)

    def push(self, final: bool = False) -> None:
        """Uploads what has changed in `path`. For a local folder there is nothing to do.

        Args:
            final: Whether the sweep has ended, so that no later push will follow.
        """


@contextmanager
def open_storage(out: str | Path | None, resume: bool) -> Iterator[SweepStorage]:
    """Opens a sweep's storage, and locks other drivers out until the block ends.

    Args:
        out: A folder or a URI. None makes a new folder in `runs/`.
        resume: If true, `out` must hold a sweep. If false, it must hold no results.

    Yields:
        The storage. For a URI, its `path` is a local copy.

    Raises:
        InputError: If `out` doesn't suit `resume`, can't be written, or is in use by a sweep.
    """
    if out is None and resume:
        raise InputError("--resume needs the sweep's folder. Give it as --out.")
    if isinstance(out, str) and URI_SCHEME.match(out):
        with _RemoteStorage(out).opened(resume) as storage:
            yield storage
        return
    path = _make_new_folder() if out is None else Path(out)
    _check_entries(str(path), existing_entries(path), resume)
    lock = filelock.FileLock(path / LOCK_FILE, blocking=False)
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
        yield SweepStorage(path)
    finally:
        lock.release()


class _RemoteStorage(SweepStorage):
    """Storage at a URI. The sweep works in a local copy, and `push` uploads the changes.

    Object stores have no locks. In place of one, a running sweep keeps writing the time to a
    heartbeat file.
    """

    def __init__(self, uri: str) -> None:
        import pyarrow.fs

        self.uri = uri
        self._uploaded: dict[str, FileStamp] = {}
        with self._as_input_errors():
            self._filesystem, root = pyarrow.fs.FileSystem.from_uri(uri)
            self._root = PurePosixPath(root)
            selector = pyarrow.fs.FileSelector(root, allow_not_found=True, recursive=True)
            self._files_at_start = [
                PurePosixPath(entry.path).relative_to(root)
                for entry in self._filesystem.get_file_info(selector)
                if entry.is_file
            ]

    def location(self, name: str = "") -> str:
        """Returns the file's URI, with any query string kept at the end."""
        address, question_mark, query = self.uri.partition("?")
        return f"{address.rstrip('/')}/{name}{question_mark}{query}"

    @contextmanager
    def opened(self, resume: bool) -> Iterator["_RemoteStorage"]:
        """Downloads any stored sweep into a new local folder, and keeps the heartbeat going."""
        sweep_files = [
            file
            for file in self._files_at_start
            if file.parts[0] in TOP_LEVEL_ENTRIES and ".." not in file.parts
        ]
        _check_entries(self.uri, [file.parts[0] for file in sweep_files], resume)
        with self._heartbeat():
            self.path = _make_new_folder()
            with self._as_input_errors():
                for file in sweep_files:
                    if file.parts[0] != TUNE_DIR:
                        write_atomically(self.path / file, self._read(str(file)))
            self._uploaded = self._stamp_local_files(include_tune=False)
            yield self

    def push(self, final: bool = False) -> None:
        """Uploads the changes. Only the final push raises on failure: the others get a retry."""
        # Tune's own files go only at the end, since it is still writing them until then.
        stamps = self._stamp_local_files(include_tune=final)
        try:
            self._upload_changed_files(stamps)
            for name in self._uploaded.keys() - stamps.keys():
                self._delete(name)
                del self._uploaded[name]
        except OSError as error:
            if final:
                raise InputError(
                    f"Can't write to {self.uri}: {error}. Copy the results from {self.path}."
                ) from error

    def _upload_changed_files(self, stamps: dict[str, FileStamp]) -> None:
        # The record goes last, so that it never names a file that is missing.
        for name in sorted(stamps, key=lambda name: name == RECORD_FILE):
            if self._uploaded.get(name) != stamps[name]:
                self._write(name, (self.path / name).read_bytes())
                self._uploaded[name] = stamps[name]

    def _stamp_local_files(self, include_tune: bool) -> dict[str, FileStamp]:
        """Returns the stamp of each of the sweep's files, by its path within the folder."""
        stamps = {}
        for name in TOP_LEVEL_ENTRIES:
            if name == TUNE_DIR and not include_tune:
                continue
            entry = self.path / name
            for file in (entry, *entry.rglob("*")):
                if file.is_file():
                    status = file.stat()
                    relative_path = file.relative_to(self.path).as_posix()
                    stamps[relative_path] = (status.st_mtime_ns, status.st_size)
        return stamps

    @contextmanager
    def _heartbeat(self) -> Iterator[None]:
        """Claims the URI, and renews the claim from a thread until the block ends."""
        with self._as_input_errors():
            self._check_no_other_driver()
            self._write_heartbeat()
        stop = threading.Event()
        thread = threading.Thread(target=self._write_heartbeats_until, args=(stop,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            with suppress(OSError):
                self._filesystem.delete_file(str(self._root / HEARTBEAT_FILE))

    def _check_no_other_driver(self) -> None:
        try:
            age_seconds = time.time() - float(self._read(HEARTBEAT_FILE))
        except (FileNotFoundError, ValueError):
            return
        if age_seconds < HEARTBEAT_TIMEOUT_SECONDS:
            raise InputError(
                f"A sweep is running in {self.uri}, or was {age_seconds:.0f} s ago. If it has "
                f"died, try again in {HEARTBEAT_TIMEOUT_SECONDS - age_seconds:.0f} s."
            )

    def _write_heartbeats_until(self, stop: threading.Event) -> None:
        while not stop.wait(HEARTBEAT_INTERVAL_SECONDS):
            with suppress(OSError):
                self._write_heartbeat()

    def _write_heartbeat(self) -> None:
        self._write(HEARTBEAT_FILE, str(time.time()).encode())

    def _read(self, name: str) -> bytes:
        with self._filesystem.open_input_stream(str(self._root / name), compression=None) as file:
            return file.readall()

    def _write(self, name: str, content: bytes) -> None:
        """Writes under another name and then moves, so that no reader sees half a file."""
        target = self._root / name
        partial = f"{target}.part"
        self._filesystem.create_dir(str(target.parent))
        with self._filesystem.open_output_stream(partial, compression=None) as file:
            file.write(content)
        self._filesystem.move(partial, str(target))

    def _delete(self, name: str) -> None:
        """Deletes a remote file, or its whole folder if the local one has gone too."""
        target = self._root / name
        with suppress(FileNotFoundError):
            if (self.path / name).parent.exists():
                self._filesystem.delete_file(str(target))
            else:
                self._filesystem.delete_dir(str(target.parent))

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        """Turns the filesystem's errors into an `InputError` that names the URI."""
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"Can't use {self.uri}: {error}. Check the URI and your access to it."
            ) from error


def _check_entries(location: str, entries: list[str], resume: bool) -> None:
    """A new sweep must find no results, and a resumed one must find its record."""
    if not resume:
        check_no_results(location, entries)
    elif RECORD_FILE not in entries:
        raise InputError(
            f"{location} holds no sweep to resume. Check --out, or leave out --resume."
        )


def _make_new_folder() -> Path:
    """Makes a folder in `runs/` named after the time, with a number added if that is taken."""
    name = time.strftime("sweep-%Y%m%d-%H%M%S")
    path = Path("runs", name)
    number = 1
    while True:
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            number += 1
            path = Path("runs", f"{name}-{number}")
        except OSError as error:
            raise InputError(
                f"Can't make {path}: {error.strerror}. Run from a folder that you can write to."
            ) from error
        else:
            return path
