"""Naming the files of demands that are not read, with a command that converts each."""

import math
import re
import shlex
from pathlib import Path

from rllib_m4mr.envs import InputError

PICKLE_SUFFIXES = (".pkl", ".pickle")

# Protocols from 2 state their number. Older ones start with NumPy's name, a list or a dictionary.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|cnumpy\.|\([ld]p\d+\n|[\]}]q[\x00\x01]")
_OTHER_SIGNATURES = {b"BZh9": "compressed. Unpack it", b"(\xb5/\xfd": "compressed. Unpack it"}
_TAR_SIGNATURE = re.compile(rb".{257}ustar", re.DOTALL)
_UNTRUSTED = "Loading it could run any code. If you trust it, convert it with"


def refuse_binary_format(file: Path, start: bytes) -> None:
    """Refuse a binary file that starts with these bytes, if we can tell how to convert it.

    Raises:
        InputError: If we can.
    """
    if _PICKLE.match(start) or file.suffix.lower() in PICKLE_SUFFIXES:
        command = _command(file, "pickle", "pickle.load(open(f, 'rb'), encoding='latin1')")
        raise InputError(f"{file} is a Python pickle, which is not read. {_UNTRUSTED}{command}")
    if start.startswith(b"MATLAB 5"):
        matrix = "max(scipy.io.loadmat(f).values(), key=numpy.size)"
        command = _command(file, "scipy.io", matrix)
        raise InputError(
            f"{file} is a MATLAB file. With SciPy, convert its largest array:{command}"
        )
    if _TAR_SIGNATURE.match(start):
        raise InputError(f"{file} is a tar archive. Unpack it, and give the folder.")
    for signature, description in _OTHER_SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(f"{file} is {description}.")


def unknown_binary_error(file: Path) -> InputError:
    """Return the error for a file that is neither text nor of a known format."""
    return InputError(
        f"{file} seems to be binary, in a format that is not known here. Load it with the program "
        "that wrote it, and save it with numpy.save, or as a table with the header "
        "time,src,dst,demand_mbps."
    )


def pickled_array_error(file: Path) -> InputError:
    """Return the error for a NumPy file that can't be loaded without unpickling."""
    load = "numpy.load(f, allow_pickle=True)"
    if file.suffix.lower() == ".npz":
        load = f"max({load}.values(), key=numpy.size)"
    return InputError(
        f"{file} is damaged, or holds Python objects, which are not read. "
        f"{_UNTRUSTED}{_command(file, '', f'{load}.tolist()')}"
    )


def json_error(file: Path, text: str) -> InputError:
    """Return the error for a file of JSON, or with a JSON list on each line."""
    load = "json.load(open(f))"
    if re.match(r"[^\n]*\]\s*\n\[", text):
        load = "[json.loads(line) for line in open(f) if line.strip()]"
    return InputError(
        f"{file} seems to be JSON, which is not read. Save it as a table with the header "
        "time,src,dst,demand_mbps. If it holds only lists of numbers, convert it with"
        f"{_command(file, 'json', load)}"
    )


def several_values_error(file: Path, width: int, size: int) -> InputError:
    """Return the error for rows of `width` numbers, which is a multiple of the `size`² pairs."""
    count = width // size**2
    other_size = math.isqrt(width)
    doubt = f", unless it is for a network of {other_size} nodes" if other_size**2 == width else ""
    unit = ""
    if count == 5:
        unit = (
            " Abilene's files X01 to X24 do: the first is measured, and four are estimates. They "
            "count 100 bytes in 5 minutes, so give them --demand-unit bps --load 2.667."
        )
    rows = "[line.replace(',', ' ') for line in open(f)]"
    command = _command(file, "", f"numpy.loadtxt({rows}, ndmin=2)[:, ::{count}]")
    return InputError(
        f"{file} seems to hold {count} values for each of the {size**2} pairs of nodes{doubt}."
        f"{unit} To keep the first value of each pair, convert it with{command}"
    )


def _command(file: Path, module: str, array: str) -> str:
    """Return the end of a message: a command that saves `array`, loaded from each file `f`."""
    modules = ", ".join(filter(None, ["sys", "numpy", module]))
    program = (
        f"import {modules}; "
        f"[numpy.save(f + '.npy', numpy.array({array}, float)) for f in sys.argv[1:]]"
    )
    return (
        f'\n  python -c "{program}" {shlex.quote(str(file))}\n'
        "That takes any number of files, and writes an .npy file beside each."
    )
