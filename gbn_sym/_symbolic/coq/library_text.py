"""The modules of the Coq library that a proof needs, as the first part of one file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

_REQUIRE = re.compile(r"^From (Coq|GbnSym) Require Import (.*)\.$", re.M)


@cache
def _source(module: str) -> str:
    return (files(__package__) / "library" / f"{module}.v").read_text(encoding="utf-8")


def _required(module: str, origin: str) -> list[str]:
    return [name for where, names in _REQUIRE.findall(_source(module)) if where == origin for name in names.split()]


def library_text(modules: Iterable[str]) -> str:
    """Each is a module of its own, so that nothing in a proof can change what a statement means."""
    order: dict[str, None] = {}

    def visit(module: str) -> None:
        for other in _required(module, "GbnSym") if module not in order else ():
            visit(other)
        order[module] = None

    for module in ("Claims", *modules):
        visit(module)
    standard = dict.fromkeys(name for module in order for name in _required(module, "Coq"))
    bodies = {module: _REQUIRE.sub(r"Import \2.", _source(module)) for module in order}
    return "\n".join(
        [f"From Coq Require {' '.join(standard)}.\n", *(f"Module {m}.\n{body}End {m}.\n" for m, body in bodies.items())]
    )
