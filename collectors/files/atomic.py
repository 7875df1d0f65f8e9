"""Safe output: files appear whole or not at all, and results aren't overwritten by accident."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rllib_m4mr.envs import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Provide a temporary file's path, and move that file to `path` if the block succeeds.

    Args:
        path: The file to create or replace. Missing folders are created.

    Yields:
        A hidden path in the same folder, which the block must write to.

    Raises:
        InputError: If the file can't be written.
    """
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"Can't write {target}: {error.strerror or error}. Choose another path."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Write a file so that a reader sees either all of the old content or all of the new.

    Args:
        path: The file to create or replace. Missing folders are created.
        content: Bytes, or text to encode as UTF-8.

    Raises:
        InputError: If the file can't be written.
    """
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def check_output_folder(folder: Path, contents: Iterable[str], overwrite: bool) -> None:
    """Check that results can be written to a folder, without creating anything.

    Args:
        folder: The output folder, which need not exist yet.
        contents: The names of the files that will be written.
        overwrite: Whether files with those names may be replaced.

    Raises:
        InputError: If the folder isn't writable, or holds results that may not be replaced.
    """
    ancestors = (folder, *folder.absolute().parents)
    nearest = next(path for path in ancestors if os.path.lexists(path))
    if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
        raise InputError(f"{nearest} is not a folder that you can write to. Choose another --out.")
    existing = [name for name in contents if (folder / name).exists()]
    if existing and not overwrite:
        raise InputError(
            f"{folder} already holds results ({existing[0]}). "
            "Choose another --out, or add --overwrite."
        )
