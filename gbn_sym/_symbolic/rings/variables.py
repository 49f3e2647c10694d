"""How the variables of a proof are named, and how a certificate writes polynomials in them.

A variable is one of the following.

- The label of a real coordinate of a parameter, such as `a` or `T[0,1]`.
- `cos(t)` or `sin(t)`, for a coordinate t that is an angle.
- `exp(t)`, `log(t)` or `sqrt(t)`, which is substituted for a coordinate t that the model uses in no other way.
- An irrational constant: `sqrt(p)` for a prime p, or `cos(r)`, `sin(r)` or `exp(r)` for a fraction r.
- An auxiliary variable, whose name starts with `#`. It is an entry of an unknown function (`#f`), of a reciprocal
  (`#r`), of a stationary mean (`#m`) or of a stationary covariance (`#P`).
"""

from __future__ import annotations

from collections.abc import Container
from typing import TYPE_CHECKING, Protocol, TypedDict

from gbn_sym._core.expressions.elementary import is_number
from gbn_sym._core.utilities.type_aliases import Json

if TYPE_CHECKING:
    import sympy

Terms = list[list[str]]  # a polynomial: each term is a coefficient, then its variables with repeats
Cells = list[list[Json]]  # a matrix: [row, column, polynomial] for each entry that is not zero


class ClosedForm(TypedDict):
    """A moment of a stationary start, written as a matrix of polynomials over one common denominator."""

    numerators: Cells
    denominator: Terms


class ModelVariables(Protocol):
    """What a polynomial ring must know of a model's variables, to reduce and to differentiate its polynomials."""

    labels: list[str]  # the real coordinates of the parameters
    angles: set[str]  # the coordinates t that appear as cos(t) and sin(t)
    substitutions: dict[str, str]  # the variable, such as exp(t), that is substituted for a coordinate t
    fixed_angles: set[str]  # the fractions r that appear as cos(r) and sin(r)
    roots: dict[str, int]  # the prime p of each variable sqrt(p)
    constants: set[str]  # the variables that are irrational constants


def symbol_of(name: str, labels: Container[str]) -> sympy.Expr:
    """A variable as a SymPy expression. `labels` holds the names that are plain coordinates."""
    import sympy

    if name in labels or name.startswith("#"):
        return sympy.Symbol(name.removeprefix("#"))
    function, _, argument = name[:-1].partition("(")
    apply = {"cos": sympy.cos, "sin": sympy.sin, "exp": sympy.exp, "log": sympy.log, "sqrt": sympy.sqrt}[function]
    return apply(sympy.Rational(argument) if is_number(argument) else sympy.Symbol(argument))


def to_sympy(terms: Terms, labels: Container[str]) -> sympy.Expr:
    """A polynomial of a certificate as a SymPy expression."""
    import sympy

    return sympy.Add(*(sympy.Mul(sympy.Rational(c), *(symbol_of(x, labels) for x in names)) for c, *names in terms))
