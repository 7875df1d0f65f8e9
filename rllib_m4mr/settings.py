"""Reading and checking YAML settings: recipes, grids and the controller's config."""

import re
from collections.abc import Container, Hashable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import line_at, read_text
from rllib_m4mr.envs.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

MAX_PROBLEMS_SHOWN = 10
TAG = "tag:yaml.org,2002:"
# YAML 1.1 takes 1e-4 for text, 010 for 8, 1:30 for 90 and a node called NO for false. Here a plain
# value is a number or a truth value only as most people would read it, and otherwise stays text.
PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"
    r"|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
}


class Settings(BaseModel):
    """Immutable, with no unknown keys and no NaN or infinity. `12` serves as the name "12"."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _as_people_type_it(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = with_plain_keys(given, cls.model_fields)
        version = given.get("version")
        if "version" in cls.model_fields and isinstance(version, str) and version.isdecimal():
            given["version"] = int(version)
        return given


def with_plain_keys(given: dict[Any, Any], only: Container[str] | None = None) -> dict[Any, Any]:
    """`Batch-Size` becomes `batch_size`. Beside `batch_size` it stays, to be refused as unknown."""
    plain: dict[Any, Any] = {}
    for key, value in given.items():
        name = re.sub(r"[- ]", "_", str(key).lower())
        fits = (only is None or name in only) and name not in given and name not in plain
        plain[name if fits else key] = value
    return plain


class _Loader(yaml.SafeLoader):
    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        event: Any = self.peek_event()
        mark: yaml.Mark = event.start_mark
        if isinstance(event, yaml.AliasEvent):
            problem = f"*{event.anchor} is an alias, and aliases are not read. Repeat the value"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
        if self.depth > limits.NESTING:
            problem = f"this is nested more than {limits.NESTING} levels deep, which is the limit"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        gaps = [
            after.start_mark.index - item.end_mark.index for item, after in pairwise(node.value)
        ]
        digits = all(isinstance(i.value, str) and i.value.isdigit() for i in node.value)
        paired = len(gaps) % 2 and set(gaps[::2]) == {1} and min(gaps[1::2], default=1) > 1
        if digits and paired:  # [0,5, 0,9] would be four numbers.
            problem = "the list seems to have decimal commas. Use points, and a space after commas"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return super().construct_sequence(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    None: [(TAG + kind, re.compile(f"({form})$")) for kind, form in PLAIN_VALUES.items()]
}


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The file's mapping. An empty file is an empty one."""
    text = _without_tabs(read_text(path, limits.SETTINGS_BYTES), path)
    try:
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{path}{line}: {cause}. Correct the YAML there.") from error
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}. Correct the file.") from error
    if data is None:
        return {}
    if not isinstance(data, dict):
        raise InputError(f"{path} holds no settings. Write one `key: value` on each line.")
    return with_plain_keys(data)


def _without_tabs(text: str, path: str | Path) -> str:
    """YAML forbids tabs. They are clear enough, unless spaces indent other lines."""
    by_tab = re.search(r"(?<![^\r\n]) *+\t[ \t]*+[^\s#]", text)
    if by_tab and re.search(r"(?<![^\r\n]) [ \t]*+[^\s#]", text):
        raise InputError(
            f"{path}, line {line_at(text, by_tab.start())}: a tab indents this line and spaces "
            "others, so its depth is in doubt. Indent with spaces."
        )
    return text.replace("\t", " ")


def validate(model: type[Model], data: object, origin: str) -> Model:
    """`data` as a `model`. `origin` tells the user where the data came from."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, so the unknown keys go first.
        found = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        problems = [f"{origin}: {_describe(model, problem)}" for problem in found]
        raise InputError("\n".join(problems[:MAX_PROBLEMS_SHOWN])) from error


def load_settings(model: type[Model], path: str | Path) -> Model:
    return validate(model, read_yaml(path), str(path))


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location, kind = problem["loc"], problem["type"]
    key = _dotted(location)
    if kind == "extra_forbidden":
        return f"unknown key {key!r}. {_suggest_key(model, location)}"
    if kind == "missing":
        return f"{key!r} is missing. Add it."
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if kind == "model_type":
        cause = "Input should be keys with values"
    if kind == "float_parsing" and re.fullmatch(r"\d+,\d+", str(problem["input"])):
        cause = "Write it with a decimal point"
    if isinstance(problem["input"], dict):
        return f"{key}: {cause}." if key else f"{cause}."
    return f"{key or 'the value'} is {problem['input']!r:.80}. {cause}."


def _dotted(location: Location) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).removeprefix(".")


def _suggest_key(model: type[BaseModel], location: Location) -> str:
    models = [model]
    for step in location[:-1]:
        # List positions, dictionary keys and union tags name no field and leave `models` as it is.
        fields = [_fields(each)[step] for each in models if step in _fields(each)]
        models = [inner for field in fields for inner in _models_in(field)] or models
    word = str(location[-1])
    siblings = {key: field for each in models for key, field in _fields(each).items()}
    for section, field in siblings.items():
        if any(word in _fields(inner) for inner in _models_in(field)):
            return f"Did you mean '{section}.{word}'?"
    return suggest(word, map(str, siblings))


def _fields(model: type[BaseModel]) -> dict[int | str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
