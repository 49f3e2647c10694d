"""A certificate as one Coq file: the library, the model as data, and the theorem with its proof."""

from __future__ import annotations

import re
import textwrap
from functools import partial
from typing import NamedTuple

from gbn_sym._checker import Exhausted, read_models
from gbn_sym._checker.strict import Json, metered
from gbn_sym._core.errors import LimitError

from .identifiability import local_verdict, verdict_at_point
from .independence import independence_verdict
from .library_text import library_text
from .syntax import comment
from .uniqueness import global_verdict
from .verdict_text import VerdictText

_SECONDS = 120.0
_COMPUTE = "vm_cast_no_check (eq_refl true). (* Qed has the kernel run the test, once. *)"
_LONG = 20_000
_STRING = re.compile(r'(Var )?"(?:[^"]|"")*"')
MARK = "(** The model and the claim **)"
_GUIDE = (
    "To check it, run coqc on this file. Read the modules Network and Claims, near the top, and then the last part, "
    "from the model to the statement of the theorem. Coq checks the rest."
)
_OPENING = "Import String List QArith Network Claims ListNotations.\n" + " ".join(
    f"Open Scope {scope}_scope." for scope in ("nat", "string", "list")
)


class Export(NamedTuple):
    text: str
    theorem: str  # its statement
    notes: list[str]  # on how that differs from the claim


def export(certificate: Json, words: str) -> Export:
    """`certificate` has passed the checker, and `words` are its claim."""
    try:
        with metered(_SECONDS):
            verdict = _verdict(certificate["model"], certificate["claim"], certificate["evidence"])
    except Exhausted as error:
        raise LimitError(f"the proof cannot be exported to Coq: {error}") from None
    head = _remark(f"A proof for Coq, from gbn_sym, of this claim: {words}.") + "\n" + _remark(_GUIDE)
    theorem = f"Theorem verdict : {verdict.statement}."
    arguments = "".join(f"\n    {argument}" if " " in argument else f" {argument}" for argument in verdict.arguments)
    parts = [
        head,
        library_text(["Recursion", verdict.module]),
        f"{MARK}\n{_OPENING}",
        *map(_remark, notes := _notes(verdict)),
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
    return global_verdict(partial(read_models, spec), claim, evidence)


def _abbreviated(term: str) -> str:
    """Coq reads strings slowly, so each parameter of long evidence is spelt once."""
    names: dict[str, str] = {}
    short = _STRING.sub(lambda found: names.setdefault(found[0], f"p{len(names)}") if found[1] else found[0], term)
    return "".join(f"let {name} := {x} in\n    " for x, name in names.items()) + short if len(term) > _LONG else term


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


def _remark(text: str) -> str:
    return textwrap.fill(comment(text), 118, subsequent_indent="   ", break_long_words=False, break_on_hyphens=False)
