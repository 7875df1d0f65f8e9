"""The one place where users' files are read and decoded.

The encoding is the first of these that applies: UTF-16 or UTF-32, known by a byte order mark or by
zero bytes; UTF-8; the one that an XML declaration names; and a guess, which gives a warning.
"""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions, warn
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list
from rllib_m4mr.envs.problem.topology import natural_key

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]
# The first bytes of files that are not text, with what to tell the user.
BINARY_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\xfd7zXZ": "compressed. Unpack it",
    b"PAR1": "a Parquet file. Save it as CSV, with pandas.read_parquet(FILE).to_csv(NEW)",
    b"MATLAB ": "a MATLAB file. Save the table as CSV, with writetable or writematrix",
    b"\x93NUMPY": "a NumPy array. Save it as CSV, with numpy.savetxt",
    b"\x89HDF": "an HDF5 file. Save the table as CSV",
    b"SQLite format": "an SQLite database. Export the table as CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle. If you trust it, load it in Python, and save what it holds as CSV",
    ),
}
# An encoding is guessed from this much on either side of the first byte that is not UTF-8.
SAMPLE_BYTES = 2**16

# Western European characters, with an ASCII letter or digit, and never four others in a row.
_WESTERN_WORD = re.compile(
    r"(?=.*[a-zA-Z0-9])(?!.*[^\0-~]{4})[\0-~\xa0-\xffŒœŠšŽž€…\u2013-\u201e]+"
)
_LONE_WESTERN_SIGN = re.compile(r"[\xa0-\xff€\u2013\u2014]")
# What the "surrogateescape" error handler makes of a byte that is not UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def list_files(folder: Path, suffixes: tuple[str, ...] | None = None) -> list[Path]:
    """List a folder's files, without hidden ones and those that lock an open spreadsheet.

    Args:
        folder: The folder. Its subfolders are not searched.
        suffixes: The endings to keep, in lower case, such as ".csv". None keeps all.

    Returns:
        The paths in natural order: `2.csv` comes before `10.csv`.

    Raises:
        InputError: If the folder can't be read.
    """
    try:
        files = list(folder.iterdir())
    except OSError as error:
        raise _unreadable_error(folder, error) from error
    names = [file.name for file in files if suffixes is None or file.suffix.lower() in suffixes]
    names.sort(key=natural_key)
    return [folder / name for name in names if not name.startswith((".", "~$"))]


def list_data_files(
    folder: Path, suffix_groups: Sequence[tuple[str, ...]], assumptions: Assumptions
) -> list[Path]:
    """List the files of a folder that a reader is to read, and name the others as left out.

    Args:
        folder: The folder.
        suffix_groups: The endings that the reader takes. Only the first group that the folder has
            is read: beside CSV files, a `.txt` is more likely to be notes.
        assumptions: Where to record the other files and the subfolders. Hidden ones don't count.

    Returns:
        The paths, as `list_files` orders them.

    Raises:
        InputError: If the folder can't be read, or has no such file.
    """
    for suffixes in suffix_groups:
        if files := list_files(folder, suffixes):
            break
    else:
        endings = ", ".join(suffix for suffixes in suffix_groups for suffix in suffixes)
        raise InputError(f"Folder {folder} holds no file that ends in {endings}. Check the path.")
    others = [file.name for file in list_files(folder) if file.suffix.lower() not in suffixes]
    if others:
        message = (
            f"left out {abridged_list(others, MAX_NAMES_SHOWN)}. To read one, give it by itself."
        )
        assumptions.add(str(folder), message)
    return files


def read_bytes(path: str | Path, max_bytes: int = limits.MAX_TABLE_BYTES) -> bytes:
    """Read a whole file or pipe.

    Args:
        path: What to read.
        max_bytes: The limit on its size.

    Returns:
        Its content.

    Raises:
        InputError: If it is too large, or can't be read. In that case the cause is the `OSError`.
    """
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_size(size, max_bytes, path)
            # A pipe has no size, so count the bytes as they come as well.
            chunks = [file.read(size)]
            bytes_read = size
            while chunk := file.read(limits.MIB):
                chunks.append(chunk)
                bytes_read += len(chunk)
                limits.check_size(bytes_read, max_bytes, path)
            return b"".join(chunks)
    except OSError as error:
        raise _unreadable_error(path, error) from error


def is_missing_file_error(error: InputError) -> bool:
    """Return whether a read failed because the file doesn't exist."""
    return isinstance(error.__cause__, FileNotFoundError)


def read_text(path: str | Path, max_bytes: int = limits.MAX_TABLE_BYTES) -> str:
    """Read a text file in any common encoding.

    Args:
        path: The file.
        max_bytes: The limit on its size.

    Returns:
        The text, as `decode_text` gives it.

    Raises:
        InputError: If the file is unreadable, too large or not text.
    """
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(raw: bytes, path: str | Path) -> str:
    """Decode a file's bytes, and remove what copying and pasting leaves behind.

    Args:
        raw: The file's content.
        path: The file, for messages.

    Returns:
        Normalized text, without terminal colours or a Markdown fence. Line ends are unchanged.

    Raises:
        InputError: If the bytes are not text in a known encoding.
    """
    text = normalize_text(_decode(raw, path))
    zero_position = text.find("\0")
    if zero_position >= 0:
        raise InputError(
            f"{path}, line {line_number_at(text, zero_position)}: there is a zero byte, so this "
            "is not plain text. Save the file as UTF-8."
        )
    if "\x1b" in text:  # Copied from a terminal, with its colours.
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if text.startswith("```"):  # Copied with its Markdown fence.
        text = re.sub(r"(?<![^\r\n])```\w*", "", text)
    return text


def normalize_text(text: str) -> str:
    """Normalize Unicode, so that two names that look the same don't make two nodes."""
    if text.isascii():
        return text
    text = re.sub("[\xa0\u2007\u202f]", " ", text)  # No-break spaces.
    text = re.sub("[\ufeff\u200b]", "", text)  # Zero-width characters.
    # A lone surrogate, from JSON or a file's name, could not be written out.
    text = re.sub("[\ud800-\udfff]", "\ufffd", text)
    return unicodedata.normalize("NFC", text)


def line_number_at(text: str, position: int) -> int:
    """Return the number, from 1, of the line that holds `position`. Any line end counts."""
    line_feeds = text.count("\n", 0, position)
    carriage_returns = text.count("\r", 0, position)
    pairs = text.count("\r\n", 0, position)
    return 1 + line_feeds + carriage_returns - pairs


def skip_pattern(pattern: re.Pattern[str], text: str, position: int) -> int:
    """Return the position after whatever `pattern` matches at `position`."""
    match = pattern.match(text, position)
    return match.end() if match else position


def _unreadable_error(path: str | Path, error: OSError) -> InputError:
    return InputError(f"Can't read {path}: {error.strerror or error}. Check the path.")


def _decode(raw: bytes, path: str | Path) -> str:
    for signature, description in BINARY_SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {description}.")

    if wide_encoding := _detect_wide_encoding(raw):
        try:
            return raw.decode(wide_encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} starts as {wide_encoding.upper()} text, but is damaged at byte "
                f"{error.start}. Save it again, as UTF-8."
            ) from error

    # UTF-8 goes first: editors save it without correcting an XML file's declaration.
    encodings = ["utf-8"]
    if declaration := re.match(rb"\s*<\?xml[^>]{1,80}encoding=[\"']([-\w]+)", raw):
        encodings.append(declaration[1].decode())
    for encoding in encodings:
        with suppress(UnicodeError, LookupError):
            return raw.decode(encoding)
    return _decode_by_guessing(raw.removeprefix(codecs.BOM_UTF8), path)


def _detect_wide_encoding(raw: bytes) -> str | None:
    """Recognize UTF-16 or UTF-32 by its mark, or UTF-16 by a zero in every other byte."""
    for encoding, marks in BYTE_ORDER_MARKS.items():
        if raw.startswith(marks):
            return encoding
    even_bytes = raw[0:16:2]
    odd_bytes = raw[1:16:2]
    if not odd_bytes:
        return None
    if all(even_bytes) and not any(odd_bytes):
        return "utf-16-le"
    if all(odd_bytes) and not any(even_bytes):
        return "utf-16-be"
    return None


def _decode_by_guessing(raw: bytes, path: str | Path) -> str:
    """Decode bytes that are not valid UTF-8, with a warning that shows a word to check."""
    escaped = raw.decode("utf-8", "surrogateescape")
    first_stray = next(_STRAY_BYTE.finditer(escaped)).start()
    place = f"{path}, line {line_number_at(escaped, first_stray)}"
    sample_start = max(0, len(escaped[:first_stray].encode()) - SAMPLE_BYTES)
    sample = raw[sample_start : sample_start + 2 * SAMPLE_BYTES]

    text = None
    if _is_mostly_utf8(sample):
        encoding = "UTF-8 with stray cp1252 letters"
        text = _STRAY_BYTE.sub(_stray_byte_as_cp1252, escaped)
    elif b"\0" not in sample:
        encoding = _guess_code_page(sample)
        if encoding:
            with suppress(UnicodeDecodeError):
                text = raw.decode(encoding)
    if text is None:
        raise InputError(f"{place}: this is not text in a known encoding. Save the file as UTF-8.")

    non_ascii_word = re.compile(r"\w{0,20}[^\0-~]\w{0,20}").search(text, max(0, first_stray - 20))
    example = f", giving {non_ascii_word[0]!r}" if non_ascii_word else ""
    warn(
        f"{place}: this is not UTF-8, so the file was read as {encoding}{example}. "
        "If that is wrong, save it as UTF-8."
    )
    return text


def _stray_byte_as_cp1252(stray: re.Match[str]) -> str:
    byte = stray[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252", "replace")


def _is_mostly_utf8(sample: bytes) -> bool:
    """Return whether the sample has valid UTF-8 beyond ASCII, and its invalid bytes stand alone.

    Some bytes of a Chinese or Japanese code page pass for UTF-8, but amid others that don't.
    """
    non_ascii_runs = re.findall("[^\0-\x7f]+", sample.decode("utf-8", "surrogateescape"))
    invalid_runs = [run for run in non_ascii_runs if _STRAY_BYTE.search(run)]
    return all(len(run) == 1 for run in invalid_runs) and len(invalid_runs) < len(non_ascii_runs)


def _guess_code_page(sample: bytes) -> str:
    """Return the likeliest of `CODE_PAGES`, or "" if none is likely."""
    # Judge only the words beyond ASCII, which a table's numbers would otherwise drown.
    distinct_words = dict.fromkeys(re.split(rb"[\s,;\"<>]+", sample))
    words = [word for word in distinct_words if not word.isascii()]
    # A few accents among Latin letters are too little for statistics.
    as_western = (word[:100].decode("cp1252", "replace") for word in words)
    if all(_WESTERN_WORD.fullmatch(w) or _LONE_WESTERN_SIGN.fullmatch(w) for w in as_western):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else ""
