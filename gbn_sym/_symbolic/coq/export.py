"""A certificate as one Coq file: the library, the model as data, and the theorem with its proof."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from functools import cache, partial
from importlib.resources import files
from typing import NamedTuple

from gbn_sym._checker import Exhausted, read_models
from gbn_sym._checker.strict import Json, metered
from gbn_sym._core.errors import LimitError
from gbn_sym._core.utilities import progress

from .constraints import comparison_verdict, constraints_verdict
from .identifiability import local_verdict, verdict_at_point
from .independence import independence_verdict
from .syntax import comment
from .theorem_text import VerdictText
from .uniqueness import global_verdict

_REQUIRE = re.compile(r"^From (Coq|GbnSym) Require Import (.*)\.$", re.M)


@cache
def _source(module: str) -> str:
    return (files(__package__) / "library" / f"{module}.v").read_text(encoding="utf-8")


def _required(module: str, origin: str) -> list[str]:
    """The modules that this one imports from `origin`, which is "Coq" or "GbnSym"."""
    return [name for where, names in _REQUIRE.findall(_source(module)) if where == origin for name in names.split()]


def library_text(modules: Iterable[str]) -> str:
    """The source of these modules of the Coq library and of those that they need, in order.

    Each is wrapped as a module of its own, so that nothing in a proof can change what a statement means.
    """
    order: dict[str, None] = {}

    def visit(module: str) -> None:
        if module in order:
            return
        for other in _required(module, "GbnSym"):
            visit(other)
        order[module] = None

    for module in ("Claims", *modules):
        visit(module)
    standard = dict.fromkeys(name for module in order for name in _required(module, "Coq"))
    bodies = {module: _REQUIRE.sub(r"Import \2.", _source(module)) for module in order}
    return "\n".join(
        [f"From Coq Require {' '.join(standard)}.\n", *(f"Module {m}.\n{body}End {m}.\n" for m, body in bodies.items())]
    )


# The time limit for writing one export.
_SECONDS = 120.0
_COMPUTE = "vm_cast_no_check (eq_refl true). (* Qed has the kernel run the test, once. *)"
# Evidence of more characters than this gets abbreviations. Shorter evidence is left easier to read.
_ABBREVIATE_ABOVE = 20_000
_STRING = re.compile(r'(Var )?"(?:[^"]|"")*"')
MARK = "(** The model and the claim **)"
_GUIDE = (
    "To check it, run coqc on this file. Read the modules {}, near the top, and then the last part, "
    "from the model to the statement of the theorem. Coq checks the rest."
)
_IMPORTS = "Import String List QArith {} ListNotations.\n" + " ".join(
    f"Open Scope {scope}_scope." for scope in ("nat", "string", "list")
)


class Export(NamedTuple):
    """A Coq file, the statement of its theorem, and notes on how that differs from the certificate's claim."""

    text: str
    theorem: str  # its statement
    notes: list[str]  # on how that differs from the claim


@progress.stage("export to Coq")
def export(certificate: Json, words: str) -> Export:
    """Write the Coq file for a certificate that has passed the checker. `words` is its claim as a sentence."""
    try:
        with metered(_SECONDS):
            verdict = _verdict(certificate["model"], certificate["claim"], certificate["evidence"])
    except Exhausted as error:
        raise LimitError(f"the proof cannot be exported to Coq: {error}") from None
    modules = ["Network", "Claims", *verdict.definitions_in.split()]
    guide = _GUIDE.format(f"{', '.join(modules[:-1])} and {modules[-1]}")
    head = _wrapped_comment(f"A proof for Coq, from gbn_sym, of this claim: {words}.") + "\n" + _wrapped_comment(guide)
    theorem = f"Theorem verdict : {verdict.statement}."
    arguments = "".join(f"\n    {argument}" if " " in argument else f" {argument}" for argument in verdict.arguments)
    parts = [
        head,
        library_text([*modules, "Recursion", verdict.module]),
        f"{MARK}\n{_IMPORTS.format(' '.join(modules))}",
        *map(_wrapped_comment, notes := _notes(verdict)),
        *(definition for net in verdict.nets for definition in net.definitions),
        *verdict.definitions,
        f"{theorem}\nProof.\n  refine ({_abbreviated(verdict.lemma + arguments)} _).\n  {_COMPUTE}\nQed.\n",
    ]
    return Export("\n\n".join(parts), theorem, notes)


def _verdict(spec: Json, claim: Json, evidence: Json) -> VerdictText:
    match claim["kind"]:
        case "independence" | "rank":
            return independence_verdict(spec, claim, evidence)
        case "identifiability":
            return local_verdict(read_models(spec), claim, evidence)
        case "rank at a point":
            return verdict_at_point(read_models(spec), claim, evidence)
        case "constraints":
            return constraints_verdict(spec, claim, evidence)
        case "nesting" | "equivalence":
            return comparison_verdict(spec, claim, evidence)
    return global_verdict(partial(read_models, spec), claim, evidence)


def _abbreviated(term: str) -> str:
    """Bind each parameter's name once with `let` if the term is long, because Coq reads strings slowly."""
    names: dict[str, str] = {}
    short = _STRING.sub(lambda found: names.setdefault(found[0], f"p{len(names)}") if found[1] else found[0], term)
    return (
        "".join(f"let {name} := {x} in\n    " for x, name in names.items()) + short
        if len(term) > _ABBREVIATE_ABOVE
        else term
    )


def _notes(verdict: VerdictText) -> list[str]:
    notes = list(verdict.notes)
    if any(net.model.complex for net in verdict.nets):
        notes.append(
            "A complex node has its real parts and then its imaginary parts, and each matrix is in its real form."
        )
    if any(net.unknown_functions for net in verdict.nets):
        notes.append(
            "Each entry of a function that proofs are not exact about is a further parameter, named #function."
        )
    return notes


def _wrapped_comment(text: str) -> str:
    return textwrap.fill(comment(text), 118, subsequent_indent="   ", break_long_words=False, break_on_hyphens=False)
