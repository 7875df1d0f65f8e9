"""Reading the answer to a Prometheus range query, as a table with a row for each sample."""

import re
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.documents import parse_json
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.envs import InputError

# The HTTP API's answer, or the list of series that `promtool query range -o json` prints.
SIGNATURE = re.compile(r'\s*[{\[].{0,2000}?"(resultType|errorType|metric)"\s*:', re.DOTALL)
NAME_LABEL = "__name__"
# The keys of the answer, of its data and of a series that are read.
_ENVELOPE_KEYS = {"status", "data", "resultType", "result", "metric", "values", "value"}


def read_prometheus(text: str, path: Path, assumptions: Assumptions) -> Grid:
    """Lay out a query's answer as a table.

    Args:
        text: The JSON that `/api/v1/query_range` returned.
        path: Its file, for messages.
        assumptions: Where to record the server's warnings, and the keys that are left out.

    Returns:
        A column for the time, for each label and for each metric. A metric with no name, such as
        the result of `rate`, is headed `value`.

    Raises:
        InputError: If the query failed or matched nothing, or the answer is malformed.
    """
    limits.check_count(text.count("["), limits.MAX_JSON_SAMPLES, "samples", path)
    document = parse_json(text, path)
    try:
        all_series = _find_series(document, path, assumptions)
        # By a series' labels, and then by time: each metric's value.
        samples: dict[tuple[tuple[str, str], ...], dict[str, dict[str, str]]] = {}
        for series in all_series:
            _name_other_keys(series, path, assumptions)
            labels = {key: normalize_text(value).strip() for key, value in series["metric"].items()}
            metric = labels.pop(NAME_LABEL, "value")
            by_time = samples.setdefault(tuple(sorted(labels.items())), {})
            for time, value in series.get("values") or [series["value"]]:
                if by_time.setdefault(str(time), {}).setdefault(metric, str(value)) != str(value):
                    raise InputError(f"{path} has two values for {labels} at {time}. Keep one.")
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not as Prometheus writes it: each series needs `metric` and `values`. "
            "Save the whole answer of /api/v1/query_range."
        ) from error

    label_names = list(dict.fromkeys(name for labels in samples for name, _ in labels))
    metrics = list(dict.fromkeys(one["metric"].get(NAME_LABEL, "value") for one in all_series))
    limits.check_count(len(label_names) + len(metrics), limits.MAX_COLUMNS, "labels", path)
    rows = []
    places = []
    for number, (pairs, by_time) in enumerate(samples.items(), start=1):
        label_cells = [dict(pairs).get(name, "") for name in label_names]
        for time, values in by_time.items():
            rows.append([time, *label_cells, *(values.get(metric, "") for metric in metrics)])
        places += [f"{path}, series {number}"] * len(by_time)
    return Grid.from_rows(path, ["time", *label_names, *metrics], rows, places)


def _find_series(document: Any, path: Path, assumptions: Assumptions) -> list[Any]:
    while isinstance(document, dict):
        if document.get("status", "success") != "success":
            raise InputError(
                f"{path} holds Prometheus's error, {document.get('error')!r:.200}. Mend the query."
            )
        _name_other_keys(document, path, assumptions)
        document = document["data"] if "data" in document else document["result"]
    if not document:
        raise InputError(f"{path} holds no series. Check the query, and its start and end.")
    return list(document)


def _name_other_keys(fields: dict[str, Any], path: Path, assumptions: Assumptions) -> None:
    for key in fields.keys() - _ENVELOPE_KEYS:
        if key in ("warnings", "infos"):
            assumptions.add(str(path), f"Prometheus warned: {fields[key]!r:.200}")
        else:
            assumptions.add(str(path), f"left out the key {key!r:.60}.")
