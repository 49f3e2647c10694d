"""The public results: one constraint, and the list of a model's constraints."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from gbn_sym._checker import InvalidCertificate
from gbn_sym._core.utilities.text_tables import Summarised
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Budget, Undecided
from ..proof.proof import Proof, Theorem
from .implied import theorem_about
from .moment_map import ConstraintScheme, MomentMap
from .moment_tables import moment_name, read_moments, real_label
from .search import Found

if TYPE_CHECKING:
    import sympy

T = TypeVar("T")
_PRINTED = 30  # constraints, which fill about one screen
_PRINTED_TERMS = 12  # of one constraint in a list, which is enough for a pentad


class Constraint(Summarised):
    """A polynomial in the observed moments that is zero for all parameter values. It prints as an equation.

    Attributes:
        kind: "independence", "tetrad" or "minor" for a determinant of covariances. Otherwise it is "equality" if the
            constraint is due to tied or fixed values, "verma" if it is due to the graph and holds a variance, and
            else "pentad" or "polynomial".
        degree: its degree in the moments.
        rows, columns: the variables of a determinant's rows and columns. They are empty for any other constraint.

    >>> import gbn_sym as gs
    >>> constraint = gs.implied_constraints(gs.parse_model("dag { x -> m -> y }"))[0]
    >>> constraint.kind, constraint
    ('independence', det Cov([x, m], [y, m]) = 0)
    >>> constraint.polynomial
    -Cov(m, y)*Cov(x, m) + Cov(x, y)*Var(m)
    """

    def __init__(self, scheme: ConstraintScheme, found: Found, timeout: float) -> None:
        self._scheme, self._found, self._timeout, self._written = scheme, found, timeout, found.written
        self.kind: str = found.kind
        self.degree: int = found.degree
        structure = scheme.structures[self._written.get("experiment", 0)]
        self.rows: list[str] = [real_label(structure, place) for place in self._written.get("rows", ())]
        self.columns: list[str] = [real_label(structure, place) for place in self._written.get("columns", ())]

    @cached_property
    def proof(self) -> Proof:
        """The proof of this constraint alone, with its own certificate. It is made when it is first asked for."""
        budget = Budget(self._timeout)
        try:
            with budget.share():
                return Proof(theorem_about(MomentMap(self._scheme), [self._found], None, budget))
        except (InvalidCertificate, Undecided) as error:
            return Proof(None, str(error))

    @cached_property
    def expression(self) -> sympy.Expr:
        """The shortest form in SymPy: a determinant that is not multiplied out, or else the polynomial."""
        import sympy

        if self.rows:
            matrix = sympy.ImmutableMatrix(self._entries(self._symbol))
            return sympy.Determinant(matrix) if self.degree > 1 else matrix[0]
        return sympy.Add(
            *(sympy.Rational(x) * sympy.Mul(*map(self._symbol, moments)) for x, *moments in self._written["terms"])
        )

    @cached_property
    def polynomial(self) -> sympy.Expr:
        """The polynomial in SymPy, in symbols such as Cov(x, y), Var(x) and E(x). A determinant is multiplied out."""
        return self.expression.arg.det(method="laplace").expand() if len(self.rows) > 1 else self.expression

    def evaluate(self, cov: object, mean: object = None) -> float:
        """The value at these moments, which are given as for `gs.Constraints.evaluate`."""
        return self._value(read_moments(self._scheme, cov, mean))

    def _value(self, value_of: Callable[[Json], float]) -> float:
        if self.rows:
            return float(np.linalg.det(self._entries(value_of)))
        return math.fsum(Fraction(x) * math.prod(map(value_of, moments)) for x, *moments in self._written["terms"])

    def _entries(self, entry: Callable[[Json], T]) -> list[list[T]]:
        minor = self._written
        return [[entry([minor["experiment"], row, column]) for column in minor["columns"]] for row in minor["rows"]]

    def _symbol(self, moment: Json) -> sympy.Symbol:
        import sympy

        return sympy.Symbol(moment_name(self._scheme, moment))

    def summary(self) -> str:
        """The constraint as an equation."""
        return self._equation(math.inf)

    def _equation(self, most_terms: float) -> str:
        if len(self.rows) == 1:
            return f"{self._entries(lambda moment: moment_name(self._scheme, moment))[0][0]} = 0"
        if self.rows:
            suffix = f"@{self._written['experiment'] + 1}" if len(self._scheme.structures) > 1 else ""
            return f"det Cov([{', '.join(self.rows)}], [{', '.join(self.columns)}]){suffix} = 0"
        terms, text = self._written["terms"], ""
        for x, *moments in terms[: min(len(terms), most_terms)]:
            powers = Counter(moment_name(self._scheme, moment) for moment in moments)
            factors = [name if power == 1 else f"{name}^{power}" for name, power in powers.items()]
            coefficient = [] if factors and x in ("1", "-1") else [x.lstrip("-")]
            text += f" {'-' if x[0] == '-' else '+'} {'*'.join(coefficient + factors)}"
        return text.removeprefix(" + ") + (f" + ... ({len(terms)} terms)" if len(terms) > most_terms else "") + " = 0"

    def _latex(self, printer: sympy.printing.latex.LatexPrinter) -> str:
        return f"{printer._print(self.expression)} = 0"


class Constraints(Summarised, Sequence[Constraint]):
    """The proved equality constraints of a model, as a sequence with the simplest first.

    Attributes:
        complete: whether it is proved that they leave the moments no more dimensions than the model has.
        missing: at most how many independent constraints are not listed, or None if that is not known.
        reason: why the list may be partial, else empty.
        proof: the proof of the whole list and of `missing`.
        certificate: the certificate of that proof, or None if the time allowed none.

    >>> import gbn_sym as gs
    >>> print(gs.implied_constraints(gs.parse_model("f =~ a + b + c + d")))
    2 equality constraints. The list is proved complete.
      tetrad  det Cov([a, b], [c, d]) = 0
      tetrad  det Cov([a, c], [b, d]) = 0
    """

    def __init__(
        self, scheme: ConstraintScheme, found: Sequence[Found], theorem: Theorem | None, reason: str, timeout: float
    ) -> None:
        self._scheme, self._items = scheme, [Constraint(scheme, each, timeout) for each in found]
        self.proof: Proof = Proof(theorem, reason)
        self.certificate = self.proof.certificate
        self.missing: int | None = None if theorem is None else theorem.claim["missing"]
        self.complete: bool = self.missing == 0
        self.reason: str = self.proof.reason

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Constraint: ...

    @overload
    def __getitem__(self, index: slice) -> list[Constraint]: ...

    def __getitem__(self, index: int | slice) -> Constraint | list[Constraint]:
        return self._items[index]

    def evaluate(self, cov: object, mean: object = None) -> NDArray[np.float64]:
        """The value of each constraint at these moments. All are zero at the moments of the model.

        Args:
            cov: a covariance matrix that is ordered as `law.cov(net.observed)`, or as `observed=` if that was given,
                or a table with labels. For several groups it is a list with one for each, or a dict by name.
            mean: the means, likewise. They are needed only if a constraint holds one.
        """
        value_of = read_moments(self._scheme, cov, mean)
        return np.array([each._value(value_of) for each in self], dtype=float)

    def summary(self) -> str:
        """How many constraints there are and whether any is missing, followed by the first of them."""
        heading = f"{len(self) or 'No'} equality constraint{'s' * (len(self) != 1)}. The list is "
        if self.complete:
            heading += "proved complete." + (f" Caution: {self.reason}." if self.reason else "")
        elif self.missing is None:
            heading += f"not known to be complete: {self.reason}."
        else:
            heading += f"partial, with at most {self.missing} missing: {self.reason}."
        shown, rest = self[:_PRINTED], Counter(each.kind for each in self[_PRINTED:])
        width = max((len(each.kind) for each in shown), default=0)
        lines = [f"  {each.kind:{width}}  {each._equation(_PRINTED_TERMS)}" for each in shown]
        if rest:
            lines.append(f"  and {rest.total()} more ({', '.join(f'{kind}: {n}' for kind, n in rest.items())})")
        return "\n".join([heading, *lines])

    def _latex(self, printer: sympy.printing.latex.LatexPrinter) -> str:
        lines = " \\\\\n".join(f"{printer._print(each.expression)} &= 0" for each in self)
        return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"
