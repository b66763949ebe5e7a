"""A program written against a release keeps working: names, parameters and flags may only be added."""

import json
from pathlib import Path

import pytest

from release import record


def recorded(file):
    return [
        pytest.param(name, entry, id=f"{path.parent.name}-{name}")
        for path in sorted(Path(__file__).parent.glob(f"*/{file}"))
        for name, entry in json.loads(path.read_text()).items()
    ]


@pytest.fixture(scope="module")
def names():
    return record.public_names()


@pytest.fixture(scope="module")
def commands():
    return record.commands()


def assert_takes_the_same_calls(then, now):
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        new_place, new_kind, new_default = today.pop(name)
        if kind == "KEYWORD_ONLY":
            assert new_kind in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"), name
        else:
            assert (new_place, new_kind) == (place, kind), name
        assert default is None or new_default == default, name
    required = [name for name, (_, kind, default) in today.items() if default is None and "VAR" not in kind]
    assert not required


@pytest.mark.parametrize(("name", "then"), recorded("names.json"))
def test_a_released_name_takes_the_same_calls(name, then, names):
    now = names[name]
    if "parameters" in then:
        assert_takes_the_same_calls(then["parameters"], now["parameters"])
    assert set(then.get("bases", ())) <= set(now.get("bases", ()))
    for member, parameters in then.get("members", {}).items():
        assert member in now["members"]
        if parameters is not None:
            assert_takes_the_same_calls(parameters, now["members"][member])


def assert_takes_the_same_values(name, then, now):
    assert now["required"] <= then["required"], name
    assert now["values"] == then["values"], name
    assert then["default"] is None or now["default"] == then["default"], name
    assert not now["choices"] or (then["choices"] and set(then["choices"]) <= set(now["choices"])), name


@pytest.mark.parametrize(("name", "then"), recorded("commands.json"))
def test_a_released_command_takes_the_same_arguments_and_flags(name, then, commands):
    now = commands[name]
    for place, argument in enumerate(then["arguments"]):
        assert_takes_the_same_values(f"argument {place}", argument, now["arguments"][place])
    for flag, option in then["flags"].items():
        assert_takes_the_same_values(flag, option, now["flags"][flag])
        assert now["flags"][flag]["is_flag"] == option["is_flag"], flag
        assert now["flags"][flag]["multiple"] >= option["multiple"], flag
    added = [option for flag, option in now["flags"].items() if flag not in then["flags"]]
    assert not any(each["required"] for each in added + now["arguments"][len(then["arguments"]) :])
