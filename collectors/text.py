"""The one place where users' files become bytes and text."""

import codecs
import unicodedata
from pathlib import Path

from rllib_m4mr.envs import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Can't read {path}: {error.strerror or error}. Check the path."
        ) from error


def read_text(path: str | Path) -> str:
    """UTF-8, or the encoding that a byte-order mark names. Line ends are left as they are."""
    raw = read_bytes(path)
    marked = (name for name, marks in MARKED_ENCODINGS.items() if raw.startswith(marks))
    encoding = next(marked, "utf-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text. Save the file as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes, so it is not UTF-8 text. Save it as UTF-8.")
    # "ü" has two spellings in Unicode, which would otherwise make two nodes of one name.
    return unicodedata.normalize("NFC", text.lstrip("\ufeff"))
