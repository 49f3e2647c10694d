"""The `gbn-sym` command. Bad input exits 2, a failed check or fit 1, and any verdict 0."""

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
        return 130
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again as it exits
        if isinstance(error, BrokenPipeError):
            return 141
        note(f"gbn-sym: error: {error}")
        return 2


def _run(args: Namespace) -> int:
    if args.command == "check":
        from .checking import check_certificates

        return check_certificates(args)
    from . import commands

    return getattr(commands, args.command)(args)
