"""The ``napari-mart`` command. Each subcommand's module loads only when it is called."""

import functools
import importlib
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from .._errors import ConvergenceWarning, DataWarning, InfeasibleError, InputError
from .._memory import spare_address_space
from .._signals import unwinding_on_termination
from ..io.guard import protecting
from ._spelling import as_flags, spelling

_BAD_INPUT = 2
_INTERRUPTED = 130

# The summaries are here so that `--help` imports none of the modules.
_COMMANDS = {
    "demo": ("demo", "Open napari on a phantom, or write a picture of it."),
    "info": ("info", "Show a scan's shape, angles, kind and centre, and what looks wrong."),
    "reconstruct": ("reconstruct", "Reconstruct a scan from a file."),
    "benchmark": ("benchmark", "Compare methods over phantoms, views and noise."),
    "paper": ("paper", "Print the paper's three tables beside our values."),
    "scale": ("matrices", "Scale a matrix to given row and column sums."),
    "balance": ("matrices", "Balance a square matrix by a diagonal similarity."),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0 for success, 1 if it did not converge, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has ° and σ
    spare_address_space()
    words = sys.argv[1:] if argv is None else list(argv)
    with (
        unwinding_on_termination(),
        protecting(),
        spelling(functools.partial(_advised, *words[:1]), words),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("default", DataWarning)
        warnings.simplefilter("default", ConvergenceWarning)
        warnings.showwarning = _show_warning
        try:
            return int(_app()(words) or 0)
        except CycloptsError as error:
            _say("error", f"{error} See --help.")
        except (InputError, InfeasibleError) as error:
            _say("error", error)
        except OSError as error:
            _say("error", error if error.filename else error.strerror or error)
        except MemoryError as error:
            _say("error", f"Out of memory. {error}".rstrip(". ") + ". Make the job smaller.")
        except KeyboardInterrupt:
            print("stopped: interrupted before the end.", file=sys.stderr)  # which imports nothing
            return _INTERRUPTED
    return _BAD_INPUT


def _app() -> App:
    app = App(
        name="napari-mart",
        help="Maximum-entropy reconstruction from a few projections, and matrix scaling.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        print_error=False,
        exit_on_error=False,
        suppress_keyboard_interrupt=False,
    )
    for order, (name, (module, summary)) in enumerate(_COMMANDS.items()):
        app.command(f"{__name__}.{module}:{name}", name=name, help=summary, sort_key=order)
    return app


def _advised(name: str = "") -> Callable[..., Any]:
    """Return the command whose flags the messages of `name` give advice on."""
    name = "reconstruct" if name == "info" else name if name in _COMMANDS else "paper"
    module = importlib.import_module(f"{__name__}.{_COMMANDS[name][0]}")
    command: Callable[..., Any] = getattr(module, name)
    return command


def _show_warning(message: Warning | str, *_where: object, **_how: object) -> None:
    _say("warning", message)


def _say(level: str, message: object) -> None:
    print(f"{level}: {as_flags(message)}", file=sys.stderr)
