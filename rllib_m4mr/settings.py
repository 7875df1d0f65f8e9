"""Reads and validates YAML settings: recipes, grids and the controller's config.

`read_yaml` turns a file into plain data, and `validate` turns plain data into a `Settings` object.
Both report a mistake as an `InputError` that names the place, the cause and the fix.
"""

import re
from collections.abc import Container, Hashable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import line_number_at, read_text
from rllib_m4mr.envs.errors import InputError, suggest

SchemaT = TypeVar("SchemaT", bound=BaseModel)
# The keys and list positions that lead to a value, as pydantic reports them.
KeyPath = Sequence[int | str]

MAX_PROBLEMS_SHOWN = 10
YAML_TAG_PREFIX = "tag:yaml.org,2002:"
# YAML 1.1 takes 1e-4 for text, 010 for 8, 1:30 for 90 and a node called NO for false. Here an
# unquoted value is a number or a boolean only as most people would read it, and is otherwise text.
SCALAR_PATTERNS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"
    r"|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
}
# Each matches from the start of a line that is neither blank nor a comment.
TAB_INDENTED_LINE = re.compile(r"(?<![^\r\n]) *+\t[ \t]*+[^\s#]")
SPACE_INDENTED_LINE = re.compile(r"(?<![^\r\n]) [ \t]*+[^\s#]")


class Settings(BaseModel):
    """The base class of all settings.

    Settings are immutable, and refuse unknown keys, NaN and infinity. A number is accepted where
    text is expected, so `12` names the node "12". Keys may be written as `Batch-Size`.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _normalize_keys_and_version(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = normalize_keys(data, cls.model_fields)
        version = data.get("version")
        if "version" in cls.model_fields and isinstance(version, str) and version.isdecimal():
            data["version"] = int(version)
        return data


def normalize_keys(data: dict[Any, Any], only: Container[str] | None = None) -> dict[Any, Any]:
    """Copy a mapping with its keys in snake case, so that `Batch-Size` becomes `batch_size`.

    A key that would collide with another is left as written, to be refused later as unknown.

    Args:
        data: The mapping. Nested mappings are not changed.
        only: If given, a key is rewritten only when the result is one of these.

    Returns:
        A new mapping, in the same order.
    """
    normalized: dict[Any, Any] = {}
    for key, value in data.items():
        name = re.sub(r"[- ]", "_", str(key).lower())
        is_allowed = only is None or name in only
        is_taken = name in data or name in normalized
        if is_allowed and not is_taken:
            normalized[name] = value
        else:
            normalized[key] = value
    return normalized


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a YAML file of settings.

    Args:
        path: The file.

    Returns:
        The file's mapping, with its top-level keys in snake case. An empty file gives `{}`.

    Raises:
        InputError: If the file is unreadable, is not YAML or is not a mapping, or if it has
            aliases, repeated keys or too much nesting.
    """
    text = _replace_tabs(read_text(path, limits.MAX_SETTINGS_BYTES), path)
    try:
        data = yaml.load(text, _StrictYamlLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        raise InputError(f"{path}{line}: {cause}. Correct the YAML there.") from error
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}. Correct the file.") from error
    if data is None:
        return {}
    if not isinstance(data, dict):
        raise InputError(f"{path} holds no settings. Write one `key: value` on each line.")
    return normalize_keys(data)


def validate(schema: type[SchemaT], data: object, origin: str) -> SchemaT:
    """Check plain data against a pydantic class.

    Args:
        schema: The class to build.
        data: Its fields' values, usually as a mapping.
        origin: Where the data came from, such as a file's name. It starts each line of an error.

    Returns:
        An instance of `schema`.

    Raises:
        InputError: With a line for each problem, up to `MAX_PROBLEMS_SHOWN`.
    """
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, so the unknown keys go first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [f"{origin}: {_describe_problem(schema, problem)}" for problem in problems]
        raise InputError("\n".join(lines[:MAX_PROBLEMS_SHOWN])) from error


def load_settings(schema: type[SchemaT], path: str | Path) -> SchemaT:
    """Read a YAML file and check it against a pydantic class.

    Args:
        schema: The class to build.
        path: The file.

    Returns:
        An instance of `schema`.

    Raises:
        InputError: If `read_yaml` or `validate` finds a mistake.
    """
    return validate(schema, read_yaml(path), str(path))


class _StrictYamlLoader(yaml.SafeLoader):
    """Refuses aliases, deep nesting, repeated keys and lists with decimal commas."""

    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        event: Any = self.peek_event()
        mark: yaml.Mark = event.start_mark
        if isinstance(event, yaml.AliasEvent):
            problem = f"*{event.anchor} is an alias, and aliases are not read. Repeat the value"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
        if self.depth > limits.MAX_NESTING:
            problem = (
                f"this is nested more than {limits.MAX_NESTING} levels deep, which is the limit"
            )
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        if _has_decimal_commas(node.value):
            problem = "the list seems to have decimal commas. Use points, and a space after commas"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return super().construct_sequence(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen_keys = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen_keys:
                    problem = f"key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen_keys.add(key.value)
        return super().construct_mapping(node, deep)


_StrictYamlLoader.yaml_implicit_resolvers = {
    None: [
        (YAML_TAG_PREFIX + kind, re.compile(f"({pattern})$"))
        for kind, pattern in SCALAR_PATTERNS.items()
    ]
}


def _has_decimal_commas(items: list[Any]) -> bool:
    """Whether a list is spaced like `[0,5, 0,9]`, which YAML would read as four numbers."""
    if not items or len(items) % 2 != 0:
        return False
    if not all(isinstance(item.value, str) and item.value.isdigit() for item in items):
        return False
    gaps = [right.start_mark.index - left.end_mark.index for left, right in pairwise(items)]
    gaps_within_pairs = gaps[::2]
    gaps_between_pairs = gaps[1::2]
    if not gaps_between_pairs:  # `[1,2]` could well be two numbers.
        return False
    return all(gap == 1 for gap in gaps_within_pairs) and min(gaps_between_pairs) > 1


def _replace_tabs(text: str, path: str | Path) -> str:
    """Turn tabs, which YAML forbids, into spaces. Mixed indentation is ambiguous, and refused."""
    tab_indented = TAB_INDENTED_LINE.search(text)
    if tab_indented and SPACE_INDENTED_LINE.search(text):
        line = line_number_at(text, tab_indented.start())
        raise InputError(
            f"{path}, line {line}: a tab indents this line and spaces "
            "others, so its depth is in doubt. Indent with spaces."
        )
    return text.replace("\t", " ")


def _describe_problem(schema: type[BaseModel], problem: Mapping[str, Any]) -> str:
    """Reword one of pydantic's errors for the person who wrote the file."""
    key_path = problem["loc"]
    kind = problem["type"]
    key = _format_key_path(key_path)
    if kind == "extra_forbidden":
        return f"unknown key {key!r}. {_suggest_key(schema, key_path)}"
    if kind == "missing":
        return f"{key!r} is missing. Add it."

    value = problem["input"]
    if kind == "model_type":
        cause = "Input should be keys with values"
    elif kind == "float_parsing" and re.fullmatch(r"\d+,\d+", str(value)):
        cause = "Write it with a decimal point"
    else:
        cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(value, dict):
        return f"{key}: {cause}." if key else f"{cause}."
    return f"{key or 'the value'} is {value!r:.80}. {cause}."


def _format_key_path(key_path: KeyPath) -> str:
    """Write `("groups", 0, "source")` as `groups[0].source`."""
    parts = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in key_path)
    return "".join(parts).removeprefix(".")


def _suggest_key(schema: type[BaseModel], key_path: KeyPath) -> str:
    """Guess what an unknown key was meant to be: one a level deeper, or one spelt like it."""
    unknown_key = str(key_path[-1])
    valid_keys: dict[int | str, Any] = {}
    for parent in _schemas_at(schema, key_path[:-1]):
        valid_keys |= _field_types(parent)
    for section, annotation in valid_keys.items():
        if any(unknown_key in _field_types(nested) for nested in _schemas_in(annotation)):
            return f"Did you mean '{section}.{unknown_key}'?"
    return suggest(unknown_key, map(str, valid_keys))


def _schemas_at(root: type[BaseModel], key_path: KeyPath) -> list[type[BaseModel]]:
    """The pydantic classes that the value at a path may have. A union gives several."""
    schemas = [root]
    for step in key_path:
        nested = []
        for schema in schemas:
            nested += _schemas_in(_field_types(schema).get(step))
        # List positions, dictionary keys and union tags name no field, and lead nowhere new.
        if nested:
            schemas = nested
    return schemas


def _field_types(schema: type[BaseModel]) -> dict[int | str, Any]:
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


def _schemas_in(annotation: Any) -> list[type[BaseModel]]:
    """The pydantic classes that a type annotation mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for argument in get_args(annotation) for schema in _schemas_in(argument)]
