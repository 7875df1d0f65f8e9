"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rllib_m4mr.envs import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yields a scratch path beside `path`, and moves it there if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Can't write {target}: {error.strerror or error}. Choose another path."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_folder(folder: Path, contents: Iterable[str], overwrite: bool) -> None:
    """Raises unless the results can go there. It makes nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
        raise InputError(f"{nearest} is not a folder that you can write to. Choose another --out.")
    taken = [name for name in contents if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds results ({taken[0]}). "
            "Choose another --out, or add --overwrite."
        )


def write_atomically(path: str | Path, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
