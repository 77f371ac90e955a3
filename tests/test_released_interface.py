"""A program or a shell script that was written for a release must still run.

The files stored/interface-*.json were recorded from the releases by `interface.py`, and are never
edited. The current interface may add to them, but it may not remove or change anything in them.
"""

import ast
import json
from pathlib import Path
from typing import NamedTuple

import pytest

from tests import interface

STORED = Path(__file__).with_name("stored")


class Signature(NamedTuple):
    positional: list[str]  # The arguments that may be passed by position, in order.
    keywords: list[str]  # The arguments that may be passed by name.
    defaults: dict[str, str]
    takes_any_positional: bool
    takes_any_keyword: bool


def parse_signature(text):
    arguments = ast.parse(f"def function{text}: pass").body[0].args
    positional = [argument.arg for argument in arguments.posonlyargs + arguments.args]
    keywords = [argument.arg for argument in arguments.args + arguments.kwonlyargs]
    # The defaults of positional arguments belong to the last ones.
    defaults = dict(zip(reversed(positional), reversed(arguments.defaults), strict=False))
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        if default is not None:
            defaults[argument.arg] = default
    return Signature(
        positional,
        keywords,
        {name: ast.unparse(default) for name, default in defaults.items()},
        takes_any_positional=arguments.vararg is not None,
        takes_any_keyword=arguments.kwarg is not None,
    )


def signature_breaks(old, new):
    """Yield each way in which a call that suited the old signature fails or changes its meaning."""
    # An argument that could only be passed by position may have been renamed.
    successors = dict(zip(old.positional, new.positional, strict=False))
    successors |= {name: name for name in old.keywords}

    for place, name in enumerate(old.positional):
        if place >= len(new.positional) or new.positional[place] != successors[name]:
            yield f"{name} is no longer argument {place + 1}"
    for name in old.keywords:
        if name not in new.keywords:
            yield f"{name} can no longer be passed by name"
    for name, default in old.defaults.items():
        if new.defaults.get(successors.get(name)) != default:
            yield f"the default of {name} is no longer {default}"
    for name in dict.fromkeys(new.positional + new.keywords):
        if name not in successors.values() and name not in new.defaults:
            yield f"the new argument {name} has no default"
    if old.takes_any_positional and not new.takes_any_positional:
        yield "it no longer takes *args"
    if old.takes_any_keyword and not new.takes_any_keyword:
        yield "it no longer takes **options"


def name_breaks(old, new):
    if old.startswith("(") and new.startswith("("):
        yield from signature_breaks(parse_signature(old), parse_signature(new))
    else:
        yield from any_change(old, new)


def any_change(old, new):
    if old != new:
        yield f"it was {old}, and is now {new}"


def lost_bases(old, new):
    for base in old:
        if base not in new:
            yield f"it no longer inherits from {base}"


def argument_breaks(old, new):
    """Compare two descriptions of a flag, or of a positional argument of a command."""
    for setting in "name", "nargs", "const", "default":
        if old.get(setting) != new.get(setting):
            yield f"its {setting} was {old.get(setting)!r}, and is now {new.get(setting)!r}"
    if new.get("required") and not old.get("required"):
        yield "it is now required"
    if "choices" in new and not ("choices" in old and set(old["choices"]) <= set(new["choices"])):
        yield f"it now takes only {new['choices']}"


def command_breaks(old, new):
    """Compare two lists of the positional arguments of a command."""
    for old_argument, new_argument in zip(old, new, strict=False):
        for reason in argument_breaks(old_argument, new_argument):
            yield f"for {old_argument['name']}, {reason}"
    for argument in old[len(new) :]:
        yield f"{argument['name']} was removed"
    for argument in new[len(old) :]:
        if argument.get("required"):
            yield f"the new argument {argument['name']} is required"


COMPARISONS = {
    "names": name_breaks,
    "bases": lost_bases,
    "short_names": any_change,
    "commands": command_breaks,
    "flags": argument_breaks,
}


def breaking_changes(released, current):
    """List the differences between two descriptions that could break a user's program."""
    changes = []
    for section, compare in COMPARISONS.items():
        for name, old in released[section].items():
            new = current[section].get(name)
            reasons = ["it was removed"] if new is None else compare(old, new)
            changes += [f"{name}: {reason}" for reason in reasons]
    for flag, settings in current["flags"].items():
        command = flag.rpartition(" ")[0]
        is_new = command in released["commands"] and flag not in released["flags"]
        if is_new and settings.get("required"):
            changes.append(f"{flag}: it is new, and required")
    return changes


def read_release(path=STORED / "interface-0.1.json"):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(STORED.glob("interface-*.json")), ids=lambda p: p.stem)
def test_everything_that_was_released_can_still_be_called(path):
    assert breaking_changes(read_release(path), interface.describe()) == []


def test_the_current_interface_can_be_recorded_and_compared():
    current = interface.describe()
    recorded = json.loads(interface.to_json(current))
    assert recorded == current
    assert breaking_changes(recorded, current) == []


@pytest.mark.parametrize(
    ("section", "name"),
    [
        ("names", "xcpd.detect"),
        ("names", "xcpd.Stream.push"),
        ("names", "xcpd.Detection.gain"),
        ("names", "Dataset.cpd.to_zarr"),
        ("short_names", "xcpd.costs rbf"),
        ("commands", "xcpd export"),
        ("flags", "xcpd segment --resume"),
        ("flags", "xcpd segment -o"),
    ],
)
def test_a_removal_is_caught_and_an_addition_is_allowed(section, name):
    smaller = read_release()
    del smaller[section][name]
    assert breaking_changes(read_release(), smaller) == [f"{name}: it was removed"]
    assert breaking_changes(smaller, read_release()) == []


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("(a, b)", "(b, a)", "a is no longer argument 1"),
        ("(a, b=1)", "(a, c=0, b=1)", "b is no longer argument 2"),
        ("(a, b)", "(a, *, b)", "b is no longer argument 2"),
        ("(a, b)", "(a, /, b)", "a can no longer be passed by name"),
        ("(*, a=1)", "(*, b=1)", "a can no longer be passed by name"),
        ("(a, b=1)", "(a, b=2)", "the default of b is no longer 1"),
        ("(*, a=None)", "(*, a)", "the default of a is no longer None"),
        ("(a)", "(a, *, b)", "the new argument b has no default"),
        ("(a, **options)", "(a)", "it no longer takes **options"),
        ("attribute", "()", "it was attribute, and is now ()"),
    ],
)
def test_a_breaking_signature_is_caught(old, new, reason):
    assert reason in name_breaks(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(a)", "(a, b=1, *, c=2)"),
        ("(a)", "(a=1)"),
        ("(a=1, /)", "(renamed=1, /)"),
        ("(*, a=1, b=2)", "(b=2, a=1)"),
    ],
)
def test_a_compatible_signature_is_allowed(old, new):
    assert list(name_breaks(old, new)) == []


@pytest.mark.parametrize(
    ("section", "name", "new", "reason"),
    [
        ("names", "xcpd.costs.AR", "(order=2, intercept=True)", "default of order is no longer 4"),
        ("bases", "xcpd.costs.L2", [], "no longer inherits from xcpd.costs.Cost"),
        ("short_names", "xcpd.costs l2", "L1", "it was L2, and is now L1"),
        ("commands", "xcpd info", [], "STORE was removed"),
        ("flags", "xcpd info --group", {"default": "result"}, "its default was 'cpd'"),
        ("flags", "xcpd segment --cost", {"nargs": 2}, "its nargs was None"),
        ("flags", "xcpd segment --cost", {"choices": ["l2"]}, "it now takes only ['l2']"),
        ("flags", "xcpd segment --cost", {"required": True}, "it is now required"),
        ("flags", "xcpd segment --site", {"required": True}, "it is new, and required"),
    ],
)
def test_a_changed_entry_is_caught(section, name, new, reason):
    changed = read_release()
    changed[section][name] = new
    (change,) = breaking_changes(read_release(), changed)
    assert change.startswith(f"{name}: ")
    assert reason in change
