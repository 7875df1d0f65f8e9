"""The one place where users' files become bytes and text."""

import codecs
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import natural_key

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]
NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\xfd7zXZ": "compressed. Unpack it",
    b"PAR1": "a Parquet file. Save it as CSV, with pandas.read_parquet(FILE).to_csv(NEW)",
    b"MATLAB ": "a MATLAB file. Save the table as CSV, with writetable or writematrix",
    b"\x93NUMPY": "a NumPy array. Save it as CSV, with numpy.savetxt",
    b"\x89HDF": "an HDF5 file. Save the table as CSV",
    b"SQLite format": "an SQLite database. Export the table as CSV",
}
SAMPLE_BYTES = 2**16
_WESTERN_WORD = re.compile(
    r"(?=.*[a-zA-Z0-9])(?!.*[^\0-~]{4})[\0-~\xa0-\xffŒœŠšŽž€…\u2013-\u201e]+"
)
_LONE_WESTERN_SIGN = re.compile(r"[\xa0-\xff€\u2013\u2014]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """In natural order, without hidden files and those that lock an open spreadsheet."""
    try:
        names = [file.name for file in folder.iterdir() if file.suffix.lower() in suffixes]
    except OSError as error:
        raise _unreadable(folder, error) from error
    return [folder / n for n in sorted(names, key=natural_key) if not n.startswith((".", "~$"))]


def read_bytes(path: str | Path, most: int = limits.TABLE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size, so count what comes as well.
            limits.check_size(os.fstat(file.fileno()).st_size, most, path)
            pieces = []
            while piece := file.read(limits.MIB):
                pieces.append(piece)
                limits.check_size((len(pieces) - 1) * limits.MIB + len(piece), most, path)
            return b"".join(pieces)
    except OSError as error:
        raise _unreadable(path, error) from error


def read_text(path: str | Path, most: int = limits.TABLE_BYTES) -> str:
    """Text in any common encoding. Line ends are left as they are."""
    return decode_text(read_bytes(path, most), path)


def decode_text(raw: bytes, path: str | Path) -> str:
    text = tidy(_decoded(raw, path))
    if (zero := text.find("\0")) >= 0:
        raise InputError(
            f"{path}, line {line_at(text, zero)}: there is a zero byte, so this is not plain "
            "text. Save the file as UTF-8."
        )
    if "\x1b" in text:  # Copied from a terminal, with its colours.
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if text.startswith("```"):  # Copied with its Markdown fence.
        text = re.sub(r"(?<![^\r\n])```\w*", "", text)
    return text


def tidy(text: str) -> str:
    """One spelling for what looks the same, which would otherwise make two nodes of one name."""
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u2007\u202f]", " ", text))
    # Half a character, from JSON or a file's name, could not be written out.
    return unicodedata.normalize("NFC", re.sub("[\ud800-\udfff]", "\ufffd", text))


def line_at(text: str, position: int) -> int:
    ends = text.count("\n", 0, position) + text.count("\r", 0, position)
    return 1 + ends - text.count("\r\n", 0, position)


def _unreadable(path: str | Path, error: OSError) -> InputError:
    return InputError(f"Can't read {path}: {error.strerror or error}. Check the path.")


def _decoded(raw: bytes, path: str | Path) -> str:
    for start, what in NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {what}.")
    if wide := _wide_encoding(raw):
        try:
            return raw.decode(wide)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} starts as {wide.upper()} text, but is damaged at byte {error.start}. "
                "Save it again, as UTF-8."
            ) from error
    # UTF-8 goes first: editors save it without mending an XML file's declaration.
    declared = re.match(rb"\s*<\?xml[^>]{1,80}encoding=[\"']([-\w]+)", raw)
    for encoding in ["utf-8", *([declared[1].decode()] if declared else [])]:
        with suppress(UnicodeError, LookupError):
            return raw.decode(encoding)
    return _guessed(raw.removeprefix(codecs.BOM_UTF8), path)


def _wide_encoding(raw: bytes) -> str | None:
    for encoding, marks in MARKED_ENCODINGS.items():
        if raw.startswith(marks):
            return encoding
    even, odd = raw[0:16:2], raw[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None


def _guessed(raw: bytes, path: str | Path) -> str:
    escaped = raw.decode("utf-8", "surrogateescape")
    first = next(_STRAY_BYTE.finditer(escaped)).start()
    place = f"{path}, line {line_at(escaped, first)}"
    start = max(0, len(escaped[:first].encode()) - SAMPLE_BYTES)
    sample = raw[start : start + 2 * SAMPLE_BYTES]
    text = None
    if _is_mostly_utf8(sample):
        encoding = "UTF-8 with stray cp1252 letters"
        text = _STRAY_BYTE.sub(
            lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), escaped
        )
    elif b"\0" not in sample and (encoding := _code_page(sample)):
        with suppress(UnicodeDecodeError):
            text = raw.decode(encoding)
    if text is None:
        raise InputError(f"{place}: this is not text in a known encoding. Save the file as UTF-8.")
    example = re.compile(r"\w{0,20}[^\0-~]\w{0,20}").search(text, max(0, first - 20))
    warn(
        f"{place}: this is not UTF-8, so the file was read as {encoding}"
        f"{f', giving {example[0]!r}' if example else ''}. If that is wrong, save it as UTF-8."
    )
    return text


def _is_mostly_utf8(sample: bytes) -> bool:
    """Some bytes of a Chinese or Japanese code page pass for UTF-8, but amid others that don't."""
    runs = re.findall("[^\0-\x7f]+", sample.decode("utf-8", "surrogateescape"))
    strays = [run for run in runs if _STRAY_BYTE.search(run)]
    return all(len(run) == 1 for run in strays) and len(strays) < len(runs)


def _code_page(sample: bytes) -> str:
    """Judged on the words beyond ASCII alone, which a table's numbers would drown."""
    words = [
        word for word in dict.fromkeys(re.split(rb"[\s,;\"<>]+", sample)) if not word.isascii()
    ]
    # A few accents among Latin letters are too little for statistics.
    western = (word[:100].decode("cp1252", "replace") for word in words)
    if all(_WESTERN_WORD.fullmatch(w) or _LONE_WESTERN_SIGN.fullmatch(w) for w in western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else ""
