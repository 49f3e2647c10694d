"""The `gbn-sym` command. The paper has no such part.

Start with `commands.py`, which has a function for each subcommand. `arguments.py` defines the options, and `loading.py`
reads the model and the data that they name.

The exit status is 2 for bad input, 1 for a failed check or a fit that did not converge, and otherwise 0, whatever the
verdict of a proof.
"""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from gbn_sym._core.errors import GbnError

from .arguments import parse
from .output import note


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. An expected error is printed as one line, without a traceback."""
    args = parse(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"note: {message}")
            status = _run(args)
        sys.stdout.flush()
        return status
    except GbnError as error:
        note(f"gbn-sym: error: {error}")
        return 2
    except MemoryError:
        note("gbn-sym: error: out of memory; the model or the data are too large for this machine")
        return 2
    except KeyboardInterrupt:
        note("gbn-sym: interrupted")
        return 130  # the shell's status for SIGINT
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again as it exits
        if isinstance(error, BrokenPipeError):
            return 141  # the shell's status for SIGPIPE
        note(f"gbn-sym: error: {error}")
        return 2


def _run(args: Namespace) -> int:
    """Run the chosen subcommand. The imports are late so that `check` does not load NumPy."""
    if args.command == "check":
        from .checking import check_certificates

        return check_certificates(args)
    from . import commands

    return getattr(commands, args.command)(args)
