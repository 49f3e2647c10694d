"""Polynomial identities as a Coq file, with K defined by the recursion."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

from .._recursion import Kind, Recursion

Terms = Sequence[Sequence[str]]  # a polynomial: each term is a coefficient, then its variables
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


class CoqFile:
    """Definitions and theorems so far. It is also the backend on which the recursion writes its own steps."""

    def __init__(self, statement: str, angles: Sequence[str], roots: Mapping[str, int]) -> None:
        self._statement, self._angles, self._roots = statement, angles, roots
        self._variables: dict[str, int] = {}
        self._definitions: list[str] = []
        self.theorems: list[str] = []

    def text(self) -> str:
        legend = "".join(f"(* p {k} is {_comment(name)} *)\n" for name, k in self._variables.items())
        lines = [
            f"(* The identities behind the claim: {_comment(self._statement)} *)",
            _HEAD + legend,
            "Section Recursion.\nVariable N : numbers.\nVariable p : nat -> carrier N.",
            'Local Infix "[+]" := (plus N) (at level 50, left associativity).',
            'Local Infix "[*]" := (times N) (at level 40, left associativity).',
            *self._definitions,
            "End Recursion.\n",
        ]
        return "\n".join(lines + self.theorems)

    def add_sums(self, sums: Sequence[Sequence[tuple[str | None, Terms]]]) -> None:
        """The theorem that each sum of defined entries times polynomials is zero. None is an entry that is zero."""
        totals = [" + ".join(f"{name} reals p * {self.polynomial(x)}" for name, x in terms if name) for terms in sums]
        self._add_theorem(" /\\\n  ".join(f"{total or 0} = 0" for total in totals))

    def add_gauge(self, vector: Mapping[str, Terms], moments: Sequence[str]) -> None:
        """The theorem that these defined moments have no derivative along a vector field."""
        field = {label: terms for label, terms in vector.items() if label not in self._angles}
        for angle in vector.keys() & self._angles:
            field[f"cos({angle})"] = [[str(-Fraction(c)), *names, f"sin({angle})"] for c, *names in vector[angle]]
            field[f"sin({angle})"] = [[*term, f"cos({angle})"] for term in vector[angle]]
        cases = "".join(f"\n    | {self._number(name)} => {self.polynomial(field[name])}" for name in sorted(field))
        goals = " /\\\n  ".join(f"snd ({name} duals moving) = 0" for name in moments) or "0 = 0"
        self._add_theorem(f"let moving := fun k : nat => (p k, match k with{cases}\n    | _ => 0 end) in\n  {goals}")

    def _add_theorem(self, statement: str) -> None:
        squares = {f"sin({a})": "1 - p {0} * p {0}".format(self._number(f"cos({a})")) for a in self._angles}
        relations = [(self._number(name), square) for name, square in {**squares, **self._roots}.items()]
        premises = "".join(f"p {k} * p {k} = {square} ->\n  " for k, square in relations)
        names = " ".join(f"H{k}" for k in range(len(relations)))
        tactic = f"field [{names}]" if names else "field"
        self.theorems.append(
            f"Theorem identity_{len(self.theorems) + 1} : forall p : nat -> R,\n  {premises}{statement}.\n"
            f"Proof. intros p {names}. repeat split; expand; {tactic}. Qed.\n"
        )

    def _number(self, name: str) -> str:
        return f"{self._variables.setdefault(name, len(self._variables))}%nat"

    def polynomial(self, terms: Terms, generic: bool = False) -> str:
        """Over the reals, or if `generic` over any numbers."""
        plus, times, const = (" [+] ", " [*] ", "const N ") if generic else (" + ", " * ", "")
        written = []
        for coefficient, *names in terms:
            factors = [f"p {self._number(name)}" for name in names]
            if coefficient != "1" or not names:
                factors.insert(0, f"{const}({coefficient})")
            written.append(times.join(factors))
        return f"({plus.join(written)})" if written else "0"

    def define(self, name: str, body: str, note: str = "") -> str:
        # Mentioning p gives every definition the same two arguments once the section ends.
        line = f"Definition {name} := let _ := p in {body}."
        self._definitions.append(f"{line} (* {_comment(note)} *)" if note else line)
        return name

    def add(self, a: str, b: str) -> str:
        return f"{a} [+] {b}"

    def matmul(self, a: str, b: str) -> str:
        return f"{a} [*] ({b})" if " " in b else f"{a} [*] {b}"

    def transpose(self, a: str) -> str:
        return a

    conj = transpose


class Definitions(Recursion[str]):
    """The recursion of one network, which defines each entry of K in the file as it is first asked for."""

    def __init__(
        self,
        file: CoqFile,
        tag: str,
        labels: Sequence[str],
        edges: Sequence[Mapping[int, Terms]],
        noise: Sequence[Mapping[int, Terms]],
        offsets: Mapping[int, Terms],
    ) -> None:
        self._file, self._tag = file, tag

        def defined(letter: str, word: str, j: int, row: Mapping[int, Terms]) -> dict[int, str]:
            bodies = {i: file.polynomial(terms, generic=True) for i, terms in row.items() if i <= j}
            return {
                i: file.define(f"{letter}{tag}_{j}_{i}", x, f"{labels[j]} {word} {labels[i]}")
                for i, x in bodies.items()
            }

        A = [defined("A", "from", j, row) for j, row in enumerate(edges)]
        super().__init__(file, A, [defined("S", "with", j, row) for j, row in enumerate(noise)])
        self.means: dict[int, str] = {}
        for j in range(len(edges)):
            own = file.polynomial(offsets[j], generic=True) if j in offsets else None
            if body := self._sum([self.inflow(j, self.means), own]):
                self.means[j] = file.define(f"m{tag}_{j}", body)

    def _step(self, kind: Kind, j: int, k: int) -> str | None:
        body = super()._step(kind, j, k)
        return body and self._file.define(f"{kind}{self._tag}_{j}_{k}", body)


def _comment(text: str) -> str:
    """Text that cannot end or nest a comment, or open a string in one."""
    return re.sub(r"[^A-Za-z0-9 _.,~=+/\[\]()-]", "?", text)
