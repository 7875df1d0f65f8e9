"""The output folder of `m4mr train`.

checkpoint/     the checkpoint that validated best
last/           the latest one, from which a run resumes
policy.m4mr     `checkpoint`, exported
tensorboard/
"""

import shutil
from collections.abc import Callable
from pathlib import Path

from rllib_m4mr.envs import InputError

BEST_CHECKPOINT, LAST_CHECKPOINT = "checkpoint", "last"
POLICY, TENSORBOARD = "policy.m4mr", "tensorboard"


def claim(folder: Path) -> None:
    """Makes the folder, unless it holds results."""
    if any((folder / name).exists() for name in (BEST_CHECKPOINT, LAST_CHECKPOINT, POLICY)):
        raise InputError(f"{folder} already holds a run. Choose another --out, or add --resume.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make {folder}: {error.strerror}. Choose another --out.") from None


def replace_folder(target: Path, fill: Callable[[str], object]) -> None:
    """Whenever the process dies, `whole(target)` finds the old content or the new."""
    new, old = _sibling(target, "new"), _sibling(target, "old")
    shutil.rmtree(new, ignore_errors=True)
    new.mkdir()
    fill(str(new.resolve()))
    if whole(target).exists():
        shutil.rmtree(old, ignore_errors=True)
        target.rename(old)
    new.rename(target)
    shutil.rmtree(old, ignore_errors=True)


def whole(target: Path) -> Path:
    """`target`, put back first if a crash came in the middle of its replacement."""
    if not target.exists() and (old := _sibling(target, "old")).exists():
        old.rename(target)
    return target


def _sibling(target: Path, kind: str) -> Path:
    return target.with_name(f".{target.name}.{kind}")
