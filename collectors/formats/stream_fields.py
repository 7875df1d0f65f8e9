"""Making a stream from the fields of a JSON object, or of a table's row."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.files.units import normalize_name
from rllib_m4mr.collectors.formats.json_fields import (
    KEY_ALIASES,
    QUANTITY_BY_KEY,
    KeySelector,
    parse_amount,
)
from rllib_m4mr.envs import InputError, Stream, Topology

REQUIRED_KEYS = ("name", "source", "receivers", "rate_mbps")
KEYS = (*REQUIRED_KEYS, "start", "end", "reserved", "priority", "max_delay_ms")
EXAMPLE = (
    '{"name": "tv1", "source": "a", "receivers": ["b", "c"], "rate_mbps": 40, '
    '"start": 3, "end": 25}'
)
MAX_STEP = 100_000_000  # A larger number under `start_time` is Unix time, or a date's digits.
MAX_WORDS_IN_NAME = 8

# Keys such as `begin`, `stop_time`, `duration_steps` and `startMs`, once they are normalized.
_TIMING_KEY = re.compile(
    r"(?:t|time)?(?:(?P<start>starts?|begin|arrival)|(?P<end>ends?|stop|finish|until|departure)"
    r"|(?P<duration>duration|lifetime|holding|steps))(?:time(?:stamp)?|at)?(?:in)?"
    r"(?:(?P<steps>steps?|slots?)|(?P<clock>m?s|secs?|seconds|mins?|minutes|h|hours|date|utc))?"
)
_WHOLE_NUMBER = re.compile(r"\s*[-+]?\d{1,18}(\.0*)?\s*")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")  # As NumPy prints one in a list.
_QUOTED_NAME = re.compile(r"""'([^']*)'|"([^"]*)\"""")
_MARKS = re.compile(r"[,;|\r\n]")
_WORD = re.compile(r"[^\s,;|]+")


def is_timing_key(key: str) -> bool:
    """Return whether a key or heading says when a stream starts or ends, or how long it lasts."""
    return _TIMING_KEY.fullmatch(normalize_name(key)) is not None


class StreamParser:
    """Parses the streams of one file.

    Args:
        path: The file, for messages.
        topology: The network, or None if the nodes are not to be checked.
        assumptions: Where to record what is assumed.

    Attributes:
        selector: Knows the keys, and which were left out.
    """

    def __init__(self, path: Path, topology: Topology | None, assumptions: Assumptions) -> None:
        self.selector = KeySelector(KEYS, KEY_ALIASES)
        self._topology = topology
        self._notes: set[str] = set()
        self._path = path
        self._assumptions = assumptions

    def parse(self, written: dict[str, Any]) -> Stream:
        """Make a stream from fields whose numbers are still text.

        Raises:
            InputError: If a field is missing or bad, or a node is not in the topology.
        """
        timing = {
            key: value
            for key, value in written.items()
            if is_timing_key(key) and not self.selector.knows(key)
        }
        fields = self.selector.select({key: written[key] for key in written if key not in timing})
        for key in REQUIRED_KEYS:
            if key not in fields:
                raise InputError(f"Key {key!r} is missing. A stream looks like {EXAMPLE}")
        parsed: dict[str, Any] = {}
        for key, value in fields.items():
            if key in ("name", "source"):
                parsed[key] = _parse_name(value)
            elif key == "receivers":
                parsed[key] = self._parse_receivers(value)
            elif key in QUANTITY_BY_KEY:
                parsed[key] = parse_amount(key, value)
            elif key == "reserved":
                parsed[key] = _parse_flag(key, value)
            else:
                parsed[key] = _parse_whole_number(key, value)
        parsed.update(self._parse_timing(timing, parsed))
        stream = Stream(**parsed)
        if self._topology is not None:
            stream.check_nodes(self._topology)
        return stream

    def _parse_timing(self, timing: dict[str, Any], parsed: dict[str, Any]) -> dict[str, int]:
        """Return `start` and `end`, with what their kin and a duration add to them."""
        steps: dict[str, int] = {key: parsed[key] for key in ("start", "end") if key in parsed}
        for key, value in timing.items():
            match = _TIMING_KEY.fullmatch(normalize_name(key))
            assert match is not None
            role = next(role for role in ("start", "end", "duration") if match[role])
            if value is None:
                continue
            is_whole = isinstance(value, str) and _WHOLE_NUMBER.fullmatch(value)
            is_step = is_whole and not match["clock"] and float(value) < MAX_STEP
            # Beside `start` or `end` itself, a time on a clock is only a remark.
            if role in parsed or (role == "duration" and "end" in parsed and not is_step):
                self.selector.unused[key] = False
                continue
            if not is_step:
                raise InputError(
                    f"{key} is {value!r:.60}, but streams count a trace's steps, whatever their "
                    f"times. Give {role} as a whole number of steps. The first step is 0."
                )
            number = _parse_whole_number(key, value)
            if steps.setdefault(role, number) != number:
                raise InputError(f"{key} is {number}, and {role} is also {steps[role]}. Keep one.")
            if not match["steps"] and normalize_name(key) != "steps":
                self._note(
                    f"took {key!r} to count the trace's steps, and not seconds. To settle it, "
                    f"call it {'duration_steps' if role == 'duration' else role}."
                )
        duration = steps.pop("duration", None)
        if duration is not None:
            start = steps.get("start", 0)
            if duration < 1:
                raise InputError(f"The duration is {duration}. Give 1 step or more.")
            if steps.setdefault("end", start + duration) != start + duration:
                raise InputError(
                    f"A duration of {duration} from step {start} gives the end {start + duration}, "
                    f"and end is {steps['end']}. Keep one."
                )
        return steps

    def _parse_receivers(self, value: object) -> list[str]:
        if isinstance(value, list):
            return [_parse_name(name) for name in value]
        if not isinstance(value, str):
            raise InputError(f"The receivers must be a list. A stream looks like {EXAMPLE}")
        return self.split_receivers(value)

    def split_receivers(self, cell: str) -> list[str]:
        """Split text such as `b c`, `b;c` or `['b', 'c']` into names.

        Raises:
            InputError: If the topology's names allow two readings.
        """
        text = normalize_text(cell).strip()
        nodes = self._topology.node_index if self._topology else {}
        if text in nodes:
            return [text]
        if text[:1] + text[-1:] in ("[]", "()", "{}"):
            with suppress(ValueError, RecursionError):  # JSON may have escapes.
                names = json.loads(text, parse_int=str, parse_float=str)
                if isinstance(names, list):
                    return [_parse_name(name) for name in names]
            text = _NUMPY_SCALAR.sub(r"\1", text[1:-1])
        if not _WORD.search(_QUOTED_NAME.sub("", text)):
            return [single or double for single, double in _QUOTED_NAME.findall(text)]
        pieces = [piece.strip() for piece in _MARKS.split(text) if piece.strip()]
        if all(piece in nodes for piece in pieces) or (not nodes and _MARKS.search(text)):
            return pieces
        if not nodes and " " in text:
            self._note("split receivers at spaces. If a name holds one, put ; after each name.")
        readings = _readings_as_nodes(text, nodes.__contains__)
        if len(readings) > 1:
            raise InputError(
                f"The receivers may be {readings[0]} or {readings[1]}. Put ; between them."
            )
        if readings:
            return readings[0]
        return pieces if len(pieces) > 1 else text.split()  # The stream's check names the fault.

    def _note(self, message: str) -> None:
        if message not in self._notes:
            self._notes.add(message)
            self._assumptions.add(str(self._path), message)


def _readings_as_nodes(text: str, is_node: Callable[[str], bool]) -> list[list[str]]:
    """Return up to two ways in which runs of the words make names of nodes, and use them all."""
    words = list(_WORD.finditer(text))
    readings_of_first: list[list[list[str]]] = [[[]]]  # By how many words they use.
    for end, last_word in enumerate(words, start=1):
        readings = []
        for start in range(max(0, end - MAX_WORDS_IN_NAME), end):
            name = text[words[start].start() : last_word.end()]
            if is_node(name):
                readings += [[*names, name] for names in readings_of_first[start]]
        readings_of_first.append(readings[:2])
    return readings_of_first[-1]


def _parse_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{value!r:.60} is not a name. A stream looks like {EXAMPLE}")
    return normalize_text(value).strip()


def _parse_whole_number(key: str, value: object) -> int:
    if not isinstance(value, str) or not _WHOLE_NUMBER.fullmatch(value):
        raise InputError(f"{key} is {value!r:.60}. Give a whole number.")
    return int(value.partition(".")[0])


def _parse_flag(key: str, value: object) -> bool:
    word = str(value).strip().lower()
    if word not in _FLAGS:
        raise InputError(f"{key} is {value!r:.60}. Give true or false.")
    return _FLAGS[word]
