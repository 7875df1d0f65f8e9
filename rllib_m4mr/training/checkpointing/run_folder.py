"""The output folder of `m4mr train`, and how a checkpoint in it is replaced safely.

checkpoint/     the checkpoint that validated best
last/           the latest one, from which a run resumes
policy.m4mr     `checkpoint`, exported
tensorboard/    the learning curves
"""

import shutil
from collections.abc import Callable
from pathlib import Path

from rllib_m4mr.envs import InputError

BEST_CHECKPOINT = "checkpoint"
LAST_CHECKPOINT = "last"
POLICY = "policy.m4mr"
TENSORBOARD = "tensorboard"


def create(folder: Path) -> None:
    """Makes the folder for a new run.

    Args:
        folder: Where the run goes. It may exist already.

    Raises:
        InputError: If it holds another run's results, or can't be made.
    """
    if any((folder / name).exists() for name in (BEST_CHECKPOINT, LAST_CHECKPOINT, POLICY)):
        raise InputError(f"{folder} already holds a run. Choose another --out, or add --resume.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make {folder}: {error.strerror}. Choose another --out.") from None


def replace_folder(target: Path, write: Callable[[str], object]) -> None:
    """Replaces a folder so that, whenever the process dies, `recover` finds the old or the new.

    Args:
        target: The folder to replace or create.
        write: Writes the new content into the empty folder whose path it is given.
    """
    new = _hidden_sibling(target, "new")
    old = _hidden_sibling(target, "old")
    shutil.rmtree(new, ignore_errors=True)
    new.mkdir()
    write(str(new.resolve()))
    if recover(target).exists():
        shutil.rmtree(old, ignore_errors=True)
        target.rename(old)
    new.rename(target)
    shutil.rmtree(old, ignore_errors=True)


def recover(target: Path) -> Path:
    """Puts a folder's old content back, if a crash came in the middle of `replace_folder`.

    Args:
        target: The folder that is about to be read.

    Returns:
        `target`.
    """
    old = _hidden_sibling(target, "old")
    if not target.exists() and old.exists():
        old.rename(target)
    return target


def _hidden_sibling(target: Path, suffix: str) -> Path:
    return target.with_name(f".{target.name}.{suffix}")
