"""A certificate's polynomial identities as a Coq file, with K defined by the recursion."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from .._checker.algebra import Poly
from .._checker.jacobian import Observation
from .._checker.model import Model
from .._checker.strict import Exhausted, InvalidCertificate, metered
from .._checker.system import Point, System
from .._errors import LimitError, ModelError
from .._proving.independence import Block
from .._proving.kernel import write
from .._proving.points import primes
from .._recursion import Recursion

_COORDINATES = 60
_HEAD = """Require Import Reals.
Open Scope R_scope.

(* K is defined once over any type of numbers. Over the dual numbers x + x' e, where e * e = 0,
   its second component is its derivative. *)
Record numbers := { carrier : Type; plus : carrier -> carrier -> carrier;
                    times : carrier -> carrier -> carrier; const : R -> carrier }.
Definition reals := {| carrier := R; plus := Rplus; times := Rmult; const := fun c => c |}.
Definition duals := {| carrier := R * R;
  plus := fun x y => let (a, a') := x in let (b, b') := y in (a + b, a' + b');
  times := fun x y => let (a, a') := x in let (b, b') := y in (a * b, a' * b + a * b');
  const := fun c => (c, 0) |}.
Ltac expand := cbv - [Rplus Rminus Rmult Rdiv Ropp Rinv IZR].
"""


def export(certificate: dict[str, Any], statement: str) -> str:
    claim, spec = certificate["claim"], certificate["model"]
    try:
        with metered(60):
            models = [Model(item) for item in (spec if isinstance(spec, list) else [spec])]
            file = _File(models)
            theorems = list((_gauges if "observed" in claim else _identities)(file, models, certificate))
    except Exhausted as error:
        raise LimitError(f"the identities cannot be exported: {error}") from None
    except InvalidCertificate as error:
        raise ModelError(f"the identities cannot be exported: {error}") from None
    if not theorems:
        raise ModelError("this proof rests on a nonzero minor alone, so it has no identity to export")
    legend = "".join(f"(* p {k} is {_comment(name)} *)\n" for name, k in file.variables.items())
    return "\n".join(
        [
            f"(* The identities behind the claim: {_comment(statement)} *)",
            _HEAD + legend,
            "Section Recursion.\nVariable N : numbers.\nVariable p : nat -> carrier N.",
            'Local Infix "[+]" := (plus N) (at level 50, left associativity).',
            'Local Infix "[*]" := (times N) (at level 40, left associativity).',
            *file.definitions,
            "End Recursion.\n",
            *(file.theorem(k, statement) for k, statement in enumerate(theorems, 1)),
        ]
    )


def _comment(text: str) -> str:
    """Text that cannot end or nest a comment, or open a string in one."""
    return re.sub(r"[^A-Za-z0-9 _.,~=+/\[\]()-]", "?", text)


class _File:
    """Definitions so far. It is also the backend on which the recursion writes its own steps."""

    def __init__(self, models: list[Model]) -> None:
        self.angles = sorted({label for model in models for label in model.angles})
        self.roots = {name: prime for model in models for name, prime in model.roots.items()}
        self.variables: dict[str, int] = {}
        self.definitions: list[str] = []

    def variable(self, name: str) -> str:
        return f"p {self.variables.setdefault(name, len(self.variables))}%nat"

    def polynomial(self, x: Poly, generic: bool = False) -> str:
        terms = []
        for c, *names in write(x):
            factors = [f"const N ({c})" if generic else f"({c})"] * (c != "1" or not names)
            terms.append((" [*] " if generic else " * ").join(factors + [self.variable(name) for name in names]))
        return "(" + (" [+] " if generic else " + ").join(terms) + ")" if terms else "0"

    def define(self, name: str, body: str | None, note: str = "") -> str | None:
        if body is not None:
            # Mentioning p gives every definition the same two arguments once the section ends.
            line = f"Definition {name} := let _ := p in {body}."
            self.definitions.append(line + f" (* {_comment(note)} *)" * bool(note))
        return body and name

    def add(self, a: str, b: str) -> str:
        return f"{a} [+] {b}"

    def matmul(self, a: str, b: str) -> str:
        return f"{a} [*] ({b})" if " " in b else f"{a} [*] {b}"

    def transpose(self, a: str) -> str:
        return a

    conj = transpose

    def theorem(self, number: int, statement: str) -> str:
        squares = {f"sin({a})": "1 - {0} * {0}".format(self.variable(f"cos({a})")) for a in self.angles}
        relations = [(self.variable(name), square) for name, square in (squares | self.roots).items()]
        premises = "".join(f"{x} * {x} = {square} ->\n  " for x, square in relations)
        names = " ".join(f"H{k}" for k in range(len(relations)))
        tactic = f"field [{names}]" if names else "field"
        return (
            f"Theorem identity_{number} : forall p : nat -> R,\n  {premises}{statement}.\n"
            f"Proof. intros p {names}. repeat split; expand; {tactic}. Qed.\n"
        )


class _Written(Recursion):
    def __init__(self, file: _File, system: System, tag: str) -> None:
        if len(system.A) > _COORDINATES:
            raise LimitError(f"Coq expands K in full, so the export is limited to {_COORDINATES} real coordinates")
        self.file, self.tag = file, tag
        names = [f"{name}[{k}]" for name, k in system.coordinates]
        edges, noise = (
            [
                {
                    i: self._entry(f"{letter}_{j}_{i}", x, f"{names[j]} {arrow} {names[i]}")
                    for i, x in row.items()
                    if i <= j
                }
                for j, row in enumerate(rows)
            ]
            for letter, arrow, rows in (("A", "from", system.A), ("S", "with", system.noise))
        )
        super().__init__(file, edges, noise)  # type: ignore[arg-type]
        self.means: dict[int, Any] = {}
        for j, row in enumerate(edges if system.offset else ()):
            terms = [self._product(a, self.means[i]) for i, a in row.items()]
            terms += [file.polynomial(system.offset[j], generic=True)] if j in system.offset else []
            self.means[j] = file.define(f"m{tag}_{j}", self._sum(terms))

    def _entry(self, name: str, x: Poly, note: str) -> str | None:
        return self.file.define(name[0] + self.tag + name[1:], self.file.polynomial(x, generic=True), note)

    def _step(self, kind: str, j: int, k: int) -> Any:
        return self.file.define(f"{kind}{self.tag}_{j}_{k}", super()._step(kind, j, k))


def _identities(file: _File, models: list[Model], certificate: dict[str, Any]) -> Iterator[str]:
    """Null vectors of K on (A, C) x (B, C). Where the evidence is a cut or a partition, they are computed here."""
    (model,), claim, evidence = models, certificate["claim"], certificate["evidence"]
    if claim.get("verdict") == "dependent":
        return
    a, b, given = (model.select(claim[side]) for side in ("a", "b", "given"))
    values = evidence.get("point") or {label: f"{(k + 2) ** 5 % 9973 + 1}/1009" for k, label in enumerate(model.labels)}
    block = Block(model, Point(models, values, evidence.get("modulus") or primes(models)[0]), a + given, b + given)
    written = _Written(file, block.system, "")
    kernel = evidence.get("joint", {}).get("kernel") or block.kernel()
    for vector in kernel["vectors"]:
        weights = {block.system.read(c): _read(x) for c, x in vector}
        sums = [
            " + ".join(
                f"{K} reals p * {file.polynomial(x)}" for j, x in weights.items() if (K := written.covariance(i, j))
            )
            for i in (block.columns if kernel["side"] == "rows" else block.rows)
        ]
        yield " /\\\n  ".join(f"{total or 0} = 0" for total in sums)


def _gauges(file: _File, models: list[Model], certificate: dict[str, Any]) -> Iterator[str]:
    """Along each gauge, the derivative of every observed moment is zero."""
    claim, gauges = certificate["claim"], certificate["evidence"].get("gauges", [])
    moments = []
    for k, (model, patterns) in enumerate(zip(models, claim["observed"]) if gauges else ()):
        observation = Observation(model, patterns, claim["means"])
        written = _Written(file, observation.system, str(k) * bool(k))
        for j, rows in observation.columns():
            moments += [written.means.get(i) if j is None else written.covariance(i, j) for i in rows]
    for gauge in gauges:
        field = {label: _read(x) for label, x in gauge["vector"].items()}
        for label in set(file.angles) & field.keys():
            rate = field.pop(label)
            field |= {f"cos({label})": rate * f"sin({label})" * -1, f"sin({label})": rate * f"cos({label})"}
        cases = "".join(f"\n    | {file.variable(name)[2:]} => {file.polynomial(x)}" for name, x in field.items())
        goals = " /\\\n  ".join(f"snd ({name} duals moving) = 0" for name in moments if name) or "0 = 0"
        yield f"let moving := fun k : nat => (p k, match k with{cases}\n    | _ => 0 end) in\n  {goals}"


def _read(terms: list[list[str]]) -> Poly:
    return Poly.read(terms, {name for term in terms for name in term})
