"""Finds the commands, and gives them all the same way to warn and to fail."""

import functools
import gc
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from stream_tracker.cli import commands
from stream_tracker.cli.printing import note, progress_hidden
from stream_tracker.formats.errors import InputError
from stream_tracker.version import __version__

_LISTED_FIRST = ("demo", "check", "replay", "dashboard", "predict", "explain", "export")
_COMPILING = "Compiling the numerical kernels. This takes about a minute, once."

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stream-tracker {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["--help", "-h"]})
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Links telescope tracklets of satellites and debris into a catalogue, from files or live from Kafka."""


@contextmanager
def _compiling_bar() -> Iterator[Any]:
    from stream_tracker.compiled.progress import ProgressBar

    with progress_hidden(), ProgressBar(sys.stderr) as bar:
        yield bar


@functools.cache
def _announce_compiling() -> None:
    # Importing numba makes many objects and no garbage; looking for some would take a fifth of the time.
    gc.disable()
    from stream_tracker.compiled import on_first_compile

    gc.freeze()
    gc.enable()

    on_first_compile(lambda: note(_COMPILING), _compiling_bar)


def _guarded(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> Any:
        _announce_compiling()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
                return command(*arguments, **options)
        except BrokenPipeError:
            # As after `| head`. Python would complain again as it flushes on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(141) from None
        except InputError as error:
            note(f"error: {error}")
        except OSError as error:
            note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        except MemoryError:
            note("error: out of memory")
        raise typer.Exit(2)

    return run


def _add_commands() -> None:
    found = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
    homes = {module.name.rpartition(".")[2]: module.name for module in found if not module.ispkg}
    names = sorted(name for name in homes if name[0] != "_")
    for name in dict.fromkeys([*(name for name in _LISTED_FIRST if name in names), *names]):
        app.command()(_guarded(getattr(import_module(homes[name]), name)))


_add_commands()
