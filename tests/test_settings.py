import pytest
from pydantic import Field, ValidationError

from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import Settings, load_settings, read_yaml, validate


class Learning(Settings):
    lr: float = Field(0.001, gt=0)
    batch_size: int = 8


class Member(Settings):
    source: str
    receivers: tuple[str, ...] = ()


class Example(Settings):
    masked: bool = False
    learning: Learning | None = None
    groups: tuple[Member, ...] = ()
    named: dict[str, Member] = Field(default_factory=dict)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "a.yaml").write_text(text, encoding=encoding)
        return load_settings(Example, tmp_path / "a.yaml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_mean_what_people_expect(load, encoding):
    text = (
        "masked: yes\nlearning: {lr: 1e-4}\ngroups:\n- source: 12\n  receivers: [NO, 010, 1:30, é]"
    )
    settings = load(text, encoding)
    assert settings.masked is True
    assert settings.learning.lr == 0.0001
    assert settings.groups == (Member(source="12", receivers=("NO", "010", "1:30", "é")),)


def test_letter_case_tabs_and_pasted_text_change_nothing_but_names_keep_their_case(load):
    text = (
        "```yaml\nLearning:\n\tLR:\xa01e-4\t# low\n\tBatch-Size: 2\nnamed: {S1: {Source: A}}\n```"
    )
    expected = Example(learning=Learning(lr=0.0001, batch_size=2), named={"S1": Member(source="A")})
    assert load(text) == expected


def test_numbers_are_numbers_without_a_model(tmp_path):
    (tmp_path / "grid.yaml").write_text("lr: [1e-4, 1.5E3, .5, -2, 100_000, true, null]")
    assert read_yaml(tmp_path / "grid.yaml") == {"lr": [1e-4, 1500, 0.5, -2, 100000, True, None]}


def test_an_empty_file_gives_frozen_defaults(load):
    settings = load("# nothing\n")
    assert settings == Example()
    with pytest.raises(ValidationError, match="frozen"):
        settings.masked = True


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maskd: true", "unknown key 'maskd'. Did you mean 'masked'"),
        ("learning: {batchsize: 2}", "'learning.batchsize'. Did you mean 'batch_size'"),
        ("groups: [{sorce: 1}]", r"'groups\[0\].sorce'. Did you mean 'source'"),
        ("named: {x: {sorce: 1}}", "'named.x.sorce'. Did you mean 'source'"),
        ("lr: 0.1", "Did you mean 'learning.lr'"),
        ("groups: [{}]", r"'groups\[0\].source' is missing"),
        ("learning: {lr: .nan}", "learning.lr is nan"),
        ("learning: {lr: inf}", "learning.lr is 'inf'"),
        ("learning: {lr: -1}", "learning.lr is -1. .* greater than 0"),
        ("learning:\n  lr: 1\n  lr: 2", "line 3: key 'lr' is given twice"),
        ("masked: true\n\tgroups: []", "line 2"),
        ("masked: !!python/name:os.getcwd", "line 1"),
        ("masked: !!int x", "not valid YAML"),
        ("groups: [&a {source: 1}, *a]", r"line 1: \*a is an alias"),
        pytest.param("groups: " + "[" * 100_000, "nested more than 32", id="deep"),
        ("learning:\n  lr: 0,001", "decimal point"),
        ("groups: [0,5, 0,9]", "decimal commas"),
        ("masked: true\nMasked: false", "unknown key 'Masked'"),
        ("learning:\n  lr: 1\n\tbatch_size: 2", "line 3: a tab"),
        ("- masked", "holds no settings"),
    ],
)
def test_mistakes_name_the_file_and_the_place(load, text, message):
    with pytest.raises(InputError, match=rf"a\.yaml.*{message}"):
        load(text)


def test_the_origin_need_not_be_a_file():
    with pytest.raises(InputError, match=r"^--set: batch_size is 'many'"):
        validate(Learning, {"batch_size": "many"}, "--set")
