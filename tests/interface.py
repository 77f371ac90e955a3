"""Describe the public interface of the xcpd that Python imports, as JSON.

To record a release, install it or put its source on PYTHONPATH, and run:

    python tests/interface.py > tests/stored/interface-X.Y.json

`test_released_interface.py` compares the current interface with every file recorded in this way.
A description has these sections:

names
    Each public name, with its signature if it can be called, or else "module" or "attribute".
bases
    Each public class, with the public and built-in classes that it inherits from.
short_names
    Each string that stands for a method, such as "l2", with the class that it stands for.
commands
    Each subcommand, with its positional arguments in order.
flags
    Each flag of each subcommand, with the values that it takes.
"""

import argparse
import ast
import dataclasses
import enum
import inspect
import json

import xarray as xr

import xcpd
from xcpd._front.cli.parser import build_parser


def describe():
    """Return the whole description, as JSON would read it back."""
    exported = dict(exported_objects(xcpd))
    classes = {name: value for name, value in exported.items() if inspect.isclass(value)}
    parsers = dict(command_parsers("xcpd", build_parser()))

    names = {name: describe_object(value) for name, value in exported.items()}
    for name, cls in classes.items():
        names.update(class_members(name, cls))
    names.update(accessor_members())
    return {
        "names": names,
        "bases": {name: public_bases(cls, classes) for name, cls in classes.items()},
        "short_names": dict(short_names()),
        "commands": {name: positional_arguments(parser) for name, parser in parsers.items()},
        "flags": {
            f"{name} {flag}": describe_argument(action)
            for name, parser in parsers.items()
            for action in parser._actions
            for flag in action.option_strings
        },
    }


def exported_objects(package):
    """Yield the full name and the value of all that a package and its subpackages export."""
    for name in package.__all__:
        value = getattr(package, name)
        yield f"{package.__name__}.{name}", value
        if inspect.ismodule(value):
            yield from exported_objects(value)


def describe_object(value):
    if inspect.ismodule(value):
        return "module"
    return signature_text(value) if callable(value) else "attribute"


def signature_text(function, *, drop_self=False):
    """Write a signature as it would stand in a ``def``, without annotations."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # An exception class without its own __init__ has no signature.
        return "(*args)"
    bare = [
        parameter.replace(annotation=parameter.empty, default=plain_default(parameter.default))
        for parameter in (parameters[1:] if drop_self else parameters)
    ]
    return str(inspect.Signature(bare))


def plain_default(default):
    """Replace a default that cannot be written as a literal, since its class may be private."""
    if isinstance(default, enum.Enum):
        return default.value
    try:
        ast.literal_eval(repr(default))
    except (SyntaxError, ValueError):
        return default if default is inspect.Parameter.empty or isinstance(default, float) else ...
    return default


def class_members(class_name, cls):
    """Yield the methods and attributes of a class, other than those of its built-in bases.

    Properties and dataclass fields are both attributes, since a program reads them in the same way.
    """
    members = {
        name: member
        for base in reversed(cls.__mro__)
        if base.__module__ != "builtins"
        for name, member in vars(base).items()
    }
    if dataclasses.is_dataclass(cls):
        members |= {field.name: field for field in dataclasses.fields(cls)}
    for name, member in members.items():
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            description = signature_text(member, drop_self=True)
        elif isinstance(member, classmethod | staticmethod):
            description = signature_text(getattr(cls, name))
        else:
            description = "attribute"
        yield f"{class_name}.{name}", description


def accessor_members():
    """Yield the members of ``.cpd``, with the arguments that a caller passes to them."""
    for obj in xr.DataArray(), xr.Dataset():
        for name in dir(obj.cpd):
            if not name.startswith("_"):
                yield f"{type(obj).__name__}.cpd.{name}", describe_object(getattr(obj.cpd, name))


def public_bases(cls, public_classes):
    ancestors = cls.__mro__[1:-1]  # The first is the class itself, and the last is `object`.
    public = [name for name, other in public_classes.items() if other in ancestors]
    built_in = [base.__name__ for base in ancestors if base.__module__ == "builtins"]
    return sorted(public + built_in)


def short_names():
    for package in xcpd.costs, xcpd.searches, xcpd.penalties, xcpd.features:
        for name, cls in package._REGISTRY.items():
            yield f"{package.__name__} {name}", cls.__name__


def command_parsers(command, parser):
    """Yield the name and the parser of a command, and of each of its subcommands."""
    yield command, parser
    for action in parser._actions:  # argparse has no public list of a parser's arguments.
        if action.nargs == argparse.PARSER:
            for name, subparser in action.choices.items():
                yield from command_parsers(f"{command} {name}", subparser)


def positional_arguments(parser):
    return [
        {"name": (action.metavar or action.dest).upper(), **describe_argument(action)}
        for action in parser._actions
        if not action.option_strings and action.nargs != argparse.PARSER
    ]


def describe_argument(action):
    """Return the settings of a command-line argument, leaving out those that are not set."""
    settings = {
        "nargs": action.nargs,
        "choices": None if action.choices is None else list(action.choices),
        "const": action.const,
        "default": None if action.default == argparse.SUPPRESS else action.default,
        "required": action.required or None,
    }
    return {key: value for key, value in settings.items() if value is not None}


def to_json(description):
    """Give each entry one line, in sorted order, so that two releases are easy to compare."""
    sections = []
    for title, entries in description.items():
        lines = [f"    {json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries)]
        sections.append(f'  "{title}": {{\n' + ",\n".join(lines) + "\n  }")
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(to_json(describe()))
