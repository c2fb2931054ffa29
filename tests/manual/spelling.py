"""Checks, without running it, that a command line names real commands, flags and files."""

import argparse
import importlib.util
import os
import re
import runpy
import shlex
import warnings
from functools import cache
from unittest import mock

import typer.main
import yaml

from stream_tracker.cli.app import app
from tests.manual.pages import ROOT

COMMANDS = typer.main.get_command(app).commands
BENCHMARKS = {path.stem for path in (ROOT / "benchmarks").iterdir() if not path.name.startswith("_")}

_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
_PLACEHOLDER = re.compile(r"[\[|…]|\.\.\.|(?<!\S)[A-Z]+(?!\S)")
_REPOSITORY_PATH = re.compile(r"(?<!\S)(?:deploy|tests|scripts|\.ci)/[\w./-]*")


class _ParserFoundError(Exception):
    pass


def _flags_of_command(name):
    return {"--help", *(flag for option in COMMANDS[name].params for flag in option.opts + option.secondary_opts)}


@cache
def _parser_of(module):
    """A program's own parser, caught before it does any work. None if the module has none."""

    def stop(parser, *_):
        raise _ParserFoundError(parser)

    source = importlib.util.find_spec(module).origin
    with open(source, encoding="utf-8") as file:
        if not source.endswith("__init__.py") and ".parse_" not in file.read():
            return None
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # other tests have imported it
        try:
            runpy.run_module(module, run_name="__main__")
        except _ParserFoundError as found:
            return found.args[0]


def _flags_of_parser(parser):
    flags = set()
    for action in parser._actions:
        flags.update(action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            flags.update(*map(_flags_of_parser, action.choices.values()))
    return flags


def _flags_of_module(module):
    parser = _parser_of(module)
    return _flags_of_parser(parser) if parser else set()


def _check_flags(line, known):
    assert not (unknown := set(_FLAG.findall(line)) - known), f"there is no {min(unknown)} in `{line}`"


def _check_module(line, module, arguments):
    if not re.fullmatch(r"\w+(\.\w+)*", module):  # the stem of several, as in a table's heading
        return
    assert importlib.util.find_spec(module), f"there is no module {module}"
    if module.startswith(("benchmarks.", "schemas.")):
        _check_flags(" ".join(arguments), _flags_of_module(module))
        if arguments and not _PLACEHOLDER.search(line) and (parser := _parser_of(module)):
            with mock.patch.object(parser, "exit", side_effect=AssertionError(f"`{line}` is refused")):
                parser.parse_args(arguments)


def _check_compose(words):
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert words[:5] == ["docker", "compose", "-f", "deploy/compose.yaml", "up"], "only `compose up` can be checked"
    for word in words[5:]:
        assert word in ("-d", "--wait", "--build", "--scale") or word.partition("=")[0] in services, (
            f"`up` takes no {word}"
        )


def _check_kubectl(words):
    sets = {
        resource["metadata"]["name"]
        for path in (ROOT / "deploy/kubernetes").glob("*.yaml")
        for resource in yaml.safe_load_all(path.read_text())
        if resource["kind"] == "StatefulSet"
    }
    match words[1:]:
        case ["apply", "-k", folder]:
            assert (ROOT / folder / "kustomization.yaml").is_file()
        case ["scale", "statefulset", name, "--replicas", _]:
            assert name in sets, f"there is no StatefulSet {name}"
        case _:
            raise AssertionError(f"`{shlex.join(words)}` cannot be checked")


def _check_install(words):
    if "install" in words:
        project = (ROOT / "pyproject.toml").read_text()
        for word in words[words.index("install") + 1 :]:
            for name in () if word.startswith(("-", "git+")) or "/" in word else re.findall(r"[\w-]+", word):
                assert re.search(rf'"{name}\b|^{name} = ', project, re.MULTILINE), f"the project has no {name}"


def check_command(line):
    """Returns whether the line is of a program that can be checked."""
    program, *arguments = words = shlex.split(line, comments=True)
    for path in _REPOSITORY_PATH.findall(line):
        assert (ROOT / path).exists(), f"there is no {path}"
    match program.rpartition("/")[2], arguments:
        case "stream-tracker", [name, *_] if not name.startswith("-"):
            assert name in COMMANDS, f"there is no command {name}"
            _check_flags(" ".join(words), _flags_of_command(name))
        case "stream-tracker", _:
            _check_flags(line, {"--help", "--version"})
        case "python", ["-m", module, *rest]:
            _check_module(line, module, rest)
        case "docker", _:
            _check_compose(words)
        case "kubectl", _:
            _check_kubectl(words)
        case "pip", _:
            _check_install(words)
        case _ if program.startswith(("scripts/", ".ci/")):
            assert os.access(ROOT / program, os.X_OK), f"{program} cannot be run"
        case _:
            return program in ("pytest", "source", "cd", "git")
    return True


def check_code_span(text):
    """Running text also names a command by itself, as in `replay --resume`, and flags by themselves."""
    first, *rest = text.split() or [""]
    if re.fullmatch(r"(stream-tracker|python|docker|kubectl|pip|pytest) .*|(scripts|\.ci)/\w.*", text):
        check_command(text)
    elif rest and (first in COMMANDS or first in BENCHMARKS):
        known = _flags_of_command(first) if first in COMMANDS else set()
        _check_flags(text, known | (_flags_of_module(f"benchmarks.{first}") if first in BENCHMARKS else set()))
    elif first.startswith("--") and "..." not in first:
        known = {"--scale"}.union(*map(_flags_of_command, COMMANDS))
        if set(_FLAG.findall(text)) - known:
            _check_flags(text, known.union(*(_flags_of_module(f"benchmarks.{name}") for name in BENCHMARKS)))
