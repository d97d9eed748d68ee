"""The library is as docs/reference.md says, and the commands as in public_commands.txt.

After adding a flag: python -m tests.test_public_api > tests/public_commands.txt
"""

import argparse
import enum
import functools
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

from workbench.cli.main import COMMANDS
from workbench.cli.parser import Parser

HERE = Path(__file__).parent
REFERENCE = (HERE.parent / "docs" / "reference.md").read_text("utf-8")
LISTINGS = dict(re.findall(r"^## (\S+)\n.*?```text\n(.*?)```", REFERENCE, re.S | re.M))
PACKAGES = [
    "dspcore",
    *(
        f"dspcore.{name}"
        for name in ("special", "fir", "curves", "measurement", "multirate", "dtmf", "strings")
    ),
]


def format_arguments(function):
    """Their names and kinds, with = after each that may be left out."""
    words, keywords_began = [], False
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not keywords_began:
            words.append("*")
        keywords_began |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        star = "*" * (parameter.kind is parameter.VAR_POSITIONAL)
        words += [] if name == "self" else [star + name + "=" * (parameter.default is not parameter.empty)]
    return f"({', '.join(words)})"


def list_documented_names(package):
    """Each name, the class that it is a member of or None, and its arguments."""
    module = import_module(package)
    for dot, name, arguments in re.findall(r"(\.?)(\w+)(\(.*?\))?", LISTINGS[package], re.S):
        if not dot:
            owner = getattr(module, name)
        yield name, owner if dot else None, " ".join(arguments.split())


def is_field(owner, name):
    return name in (*getattr(owner, "__dataclass_fields__", ()), *getattr(owner, "_fields", ()))


@pytest.mark.parametrize("package", PACKAGES)
def test_the_library_is_as_its_reference_says(package):
    module = import_module(package)
    for name, owner, arguments in list_documented_names(package):
        if not is_field(owner, name):
            value = getattr(owner or module, name)
            assert not isinstance(value, enum.StrEnum) or value == name.lower().replace("_", "-")
            assert not arguments or format_arguments(value) == arguments, name
    assert sorted(name for name, owner, _ in list_documented_names(package) if not owner) == sorted(
        module.__all__
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_a_docstring(package):
    module, bare = import_module(package), []
    for name, owner, _ in list_documented_names(package):
        value = None if is_field(owner, name) else getattr(owner or module, name)
        if callable(value) or isinstance(value, property | functools.cached_property):
            text = value.__doc__ if isinstance(value, type) else inspect.getdoc(value)
            # A dataclass with none is given its signature.
            if not text or text.startswith(f"{name}("):
                bare.append(f"{owner.__name__}.{name}" if owner else name)
    assert bare == []


def list_flags(name, parser):
    words = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                yield from list_flags(f"{name} {word}", subparser)
        elif action.dest != "help":
            choices = f"={'|'.join(map(str, action.choices))}" if action.choices else ""
            words.append(("/".join(action.option_strings) or action.metavar or action.dest) + choices)
    if words:
        yield f"{name} {' '.join(words)}"


def list_commands():
    for name in COMMANDS:
        parser = Parser()
        import_module(f"workbench.cli.{name.replace(' ', '_')}").add_arguments(parser)
        yield from list_flags(name, parser)


def test_the_commands_are_as_recorded():
    assert list(list_commands()) == (HERE / "public_commands.txt").read_text("utf-8").splitlines()


if __name__ == "__main__":
    print(*list_commands(), sep="\n")  # noqa: T201
