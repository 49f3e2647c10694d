"""The `gbn-sym` command. Bad input exits 2, a failed check or fit 1, and any verdict 0."""

from __future__ import annotations

import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from .._errors import GbnError
from .._text import printable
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
        return _check(args)
    from . import commands

    return getattr(commands, args.command)(args)


def _check(args: Namespace) -> int:
    """Kept apart from the other commands, which load NumPy."""
    from .._api.check import InvalidCertificate, Unreadable, check

    results = []
    status = 0
    nets = None
    if args.model:
        from .commands import certified_model

        nets = certified_model(args)
    elif args.observed or args.steps is not None:
        raise GbnError(f"--{'observed' if args.observed else 'steps'} goes with --model")
    for path in args.certificates:
        try:
            claim = check(path, nets, steps=args.steps, timeout=args.timeout)
            results.append({"file": path, "valid": True, "statement": str(claim), "claim": claim})
            line = f"{path}: valid: {claim}"
        except InvalidCertificate as error:
            results.append({"file": path, "valid": False, "error": str(error)})
            status = max(status, 1)
            line = f"{path}: INVALID: {error}"
            if isinstance(error, Unreadable):
                status = 2
                note(f"gbn-sym: error: {error}")
                continue
        if not args.json:
            print(printable(line))
    if args.json:
        print(json.dumps({"valid": not status, "certificates": results}, indent=1))
    return status
