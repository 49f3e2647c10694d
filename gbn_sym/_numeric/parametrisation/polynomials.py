"""Small expressions written out as sums of products, so that a few array operations evaluate all their entries.

Walking an expression costs several NumPy calls for each of its operations, at every θ. Here it is walked once, and each
entry becomes a polynomial in real *variables*. The first variables are the coordinates of θ. Each later one is an
elementary function of a polynomial in earlier ones, or simply names such a polynomial. Variables that do not depend on
each other form a *stage*, and are computed together, as are their derivatives by the chain rule.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from autograd import elementwise_grad

from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import ELEMENTWISE, Call, Constant, Expr, postorder
from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.named_functions import NamedFunction
from gbn_sym._core.expressions.param import Coordinates, params_of

# Beyond these sizes of one operation, whole matrices are faster than their entries written out.
_MAX_PRODUCTS, _MAX_ENTRIES = 256, 4096
# A factor with more terms or a higher degree gets a variable of its own, or repeated products would grow exponentially.
_MAX_TERMS, _MAX_DEGREE = 24, 6
_ONE = -1  # the last variable is the number 1, which pads the products of a stage to one length

_Monomial: TypeAlias = tuple[int, ...]  # the variables that are multiplied, in ascending order
_Terms: TypeAlias = dict[_Monomial, complex]  # the coefficient of each monomial
_Elementary: TypeAlias = Callable[[np.ndarray], np.ndarray]

_FUNCTIONS: dict[str, tuple[_Elementary, _Elementary]] = {  # each with its derivative
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "reciprocal": (lambda x: 1 / x, lambda x: -1 / x**2),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "sin": (np.sin, np.cos),
}


def _function_name(expr: Expr) -> str | None:
    """Return the name of the function of one real argument that an operation applies, or None if it is not one."""
    if len(expr.args) != 1 or expr.args[0].complex:
        return None
    if isinstance(expr, Call) and isinstance(expr.data, NamedFunction):
        return expr.data.name
    return expr.op if expr.op in ELEMENTWISE else None


def _with_derivative(name: str) -> tuple[_Elementary, _Elementary]:
    """Return a function and its derivative. Autograd, which is slower, provides that of the rarer ones."""
    function = cast(_Elementary, NamedFunction(name))
    return _FUNCTIONS.get(name) or (function, elementwise_grad(function))


def can_expand(exprs: Sequence[Expr]) -> list[bool]:
    """Tell for each expression whether all its operations are small, and are polynomial or elementary."""
    verdicts: dict[bytes, bool] = {}
    for expr in postorder(exprs):
        size = expr.rows * expr.columns
        if expr.op in ("const", "block", "take", "transpose"):
            is_simple = size <= _MAX_ENTRIES
        elif expr.op == "matmul":
            is_simple = size * expr.args[0].columns <= _MAX_PRODUCTS
        else:
            is_simple = size <= _MAX_PRODUCTS and bool(
                expr.op in ("param", "add", "mul", "conj") or _function_name(expr)
            )
        verdicts[expr.key] = is_simple and all(verdicts[arg.key] for arg in expr.args)
    return [verdicts[expr.key] for expr in exprs]


class _Variables:
    """The variables that follow θ's coordinates, with the definitions of each stage by its depth and function."""

    def __init__(self, coordinates: int) -> None:
        self.depths = [0] * coordinates
        self.stages = defaultdict[tuple[int, str], dict[int, _Terms]](dict)
        self._known: dict[tuple[str, frozenset[tuple[_Monomial, complex]]], int] = {}

    def define(self, terms: _Terms, function: str = "") -> _Terms:
        """Return a polynomial in new variables that equals these terms, or a function of them if they are real."""
        real = {monomial: c.real for monomial, c in terms.items() if c.real}
        imaginary = {monomial: c.imag for monomial, c in terms.items() if c.imag}
        result: _Terms = {(self._number(real, function),): 1.0} if real or function else {}
        if imaginary and not function:
            result = _sum(result, {(self._number(imaginary, ""),): 1j})
        return result

    def _number(self, terms: dict[_Monomial, float], function: str) -> int:
        key = function, frozenset(terms.items())
        if key not in self._known:
            depth = 1 + max((self.depths[k] for monomial in terms for k in monomial), default=0)
            self._known[key] = len(self.depths)
            self.stages[depth, function][len(self.depths)] = dict(terms)
            self.depths.append(depth)
        return self._known[key]


def _sum(a: _Terms, b: _Terms) -> _Terms:
    total = a | b
    for monomial in a.keys() & b.keys():
        total[monomial] += a[monomial]
    return total


class _Polynomial:
    """One entry of an expression. NumPy's arrays of these objects do the matrix algebra."""

    def __init__(self, terms: _Terms, variables: _Variables) -> None:
        self.terms = terms
        self.variables = variables

    def __add__(self, other: _Polynomial) -> _Polynomial:
        return _Polynomial(_sum(self.terms, other.terms), self.variables)

    def __mul__(self, other: _Polynomial | complex) -> _Polynomial:
        if not isinstance(other, _Polynomial):
            return _Polynomial({m: c * other for m, c in self.terms.items()} if other else {}, self.variables)
        short, long = sorted((self.terms, other.terms), key=len)
        if not any(short):  # it is a constant
            return _Polynomial(long, self.variables) * short.get((), 0)
        # Two sums are never multiplied out, since a² - 2ab + b² loses the digits that (a - b)² keeps.
        if len(short) > 1 or max(map(len, short)) > _MAX_DEGREE:
            short = self.variables.define(short)
        if len(long) > _MAX_TERMS or max(map(len, long)) > _MAX_DEGREE:
            long = self.variables.define(long)
        product: _Terms = {}
        for factor, scale in short.items():
            product = _sum(product, {tuple(sorted(m + factor)): c * scale for m, c in long.items()})
        return _Polynomial(product, self.variables)

    def conjugate(self) -> _Polynomial:
        return _Polynomial({m: c.conjugate() for m, c in self.terms.items()}, self.variables)

    def apply(self, function: str) -> _Polynomial:
        if function == "phase":
            return self.apply("cos") + self.apply("sin") * 1j
        return _Polynomial(self.variables.define(self.terms, function), self.variables)


class _PolynomialArithmetic(Floats):
    """The operations of expressions on arrays of polynomials."""

    def __init__(self, variables: _Variables) -> None:
        self.variables = variables

    def constant(self, value: Constant) -> np.ndarray:
        return np.full(value.size, _Polynomial({(): 1.0}, self.variables)) * value.data

    def conj(self, a: np.ndarray) -> np.ndarray:
        return np.conjugate(a)

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        name = _function_name(expr)
        return np.array([entry.apply(name) for entry in args[0].flat]).reshape(expr.size)


class _Products(NamedTuple):
    """Product k is coefficients[k] times the variables in column k of `factors`."""

    coefficients: np.ndarray
    factors: np.ndarray

    def at(self, variables: np.ndarray) -> np.ndarray:
        return self.coefficients * np.multiply.reduce(variables[self.factors])


class _Pattern:
    """The derivatives of the variables that are not identically zero, which are stored in one flat array.

    Those of variable k begin at `first[k]` and number `count[k]`. `columns` gives each one's position in θ.
    """

    def __init__(self, coordinates: int, variables: int) -> None:
        self.coordinates = coordinates
        self.columns = np.arange(coordinates)
        self.first = np.arange(variables)
        self.count = (self.first < coordinates).astype(int)


class _Stage:
    """Variables that are one function of polynomials in earlier variables. Building it extends the `pattern`."""

    def __init__(self, definitions: dict[int, _Terms], function: str, pattern: _Pattern) -> None:
        self.variables = np.array(list(definitions))
        self._function = _with_derivative(function) if function else None
        terms = [(row, m, c.real) for row, own in enumerate(definitions.values()) for m, c in own.items() if c.real]
        terms = terms or [(0, (), 0.0)]  # NumPy's sums of no terms would be integers
        degree = max([1, *(len(m) for _, m, _ in terms)])
        factors = np.array([m + (_ONE,) * (degree - len(m)) for _, m, _ in terms], dtype=int).reshape(-1, degree).T
        self._term_rows = np.array([row for row, _, _ in terms], dtype=int)
        self._terms = _Products(np.array([c for _, _, c in terms]), factors)

        # The product rule gives a partial derivative for each factor of each term: the product of the other factors.
        place, term = np.nonzero(factors != _ONE)
        others = factors[:, term]
        others[place, np.arange(len(term))] = _ONE
        self._partials = _Products(self._terms.coefficients[term], others)

        # The chain rule multiplies it by each derivative of that factor, and adds the result to one of this stage's.
        counts, firsts = pattern.count[factors[place, term]], pattern.first[factors[place, term]]
        self._partial = np.repeat(np.arange(len(term)), counts)
        self._source = np.arange(counts.sum()) + (firsts - np.cumsum(counts) + counts)[self._partial]
        cells = self._term_rows[term[self._partial]] * pattern.coordinates + pattern.columns[self._source]
        cells, self._target = np.unique(cells, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, pattern.coordinates)

        self.slopes = slice(len(pattern.columns), len(pattern.columns) + len(cells))
        pattern.columns = np.concatenate([pattern.columns, self.columns])
        pattern.count[self.variables] = np.bincount(self.rows, minlength=len(definitions))
        pattern.first[self.variables] = self.slopes.start + np.searchsorted(self.rows, np.arange(len(definitions)))

    def evaluate(self, variables: np.ndarray, slopes: np.ndarray | None) -> None:
        """Fill in this stage's variables, and their derivatives unless `slopes` is None."""
        sums = np.bincount(self._term_rows, self._terms.at(variables), len(self.variables))
        variables[self.variables] = self._function[0](sums) if self._function else sums
        if slopes is not None:
            own = np.bincount(self._target, self._partials.at(variables)[self._partial] * slopes[self._source])
            slopes[self.slopes] = own * self._function[1](sums)[self.rows] if self._function else own


class ExpandedEntries:
    """The real parts of the entries of expressions that `can_expand` accepts, each expression row by row.

    Attributes:
        rows, columns: For each derivative that is not identically zero, its entry and its position in θ.
    """

    def __init__(self, exprs: Iterable[Expr], coordinates: Coordinates) -> None:
        variables = _Variables(coordinates.size)
        entries = _expanded(exprs, coordinates, variables)
        first = len(variables.depths)
        self._variable_count = first + len(entries) + 1
        pattern = _Pattern(coordinates.size, self._variable_count)
        self._stages = [_Stage(variables.stages[key], key[1], pattern) for key in sorted(variables.stages)]
        self._stages.append(last := _Stage(dict(enumerate(entries, first)), "", pattern))
        self.rows, self.columns = last.rows, last.columns

    def values(self, theta: np.ndarray) -> np.ndarray:
        """Return the entries at θ."""
        return self._evaluate(theta, None)

    def linearised(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries at θ, and the derivatives that `rows` and `columns` list."""
        own = self._stages[-1].slopes
        slopes = np.ones(own.stop)  # the first are those of θ itself
        return self._evaluate(theta, slopes), slopes[own]

    def _evaluate(self, theta: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
        variables = np.empty(self._variable_count)
        variables[: len(theta)] = theta
        variables[_ONE] = 1
        with np.errstate(all="ignore"):
            for stage in self._stages:
                stage.evaluate(variables, slopes)
        return variables[self._stages[-1].variables]


def _expanded(exprs: Iterable[Expr], coordinates: Coordinates, variables: _Variables) -> list[_Terms]:
    """Return the terms of every entry, and add the variables that they need."""
    arithmetic, memo, params = _PolynomialArithmetic(variables), dict[bytes, np.ndarray](), dict[str, np.ndarray]()
    entries = []
    for expr in exprs:
        for param in params_of(expr):
            if param.name not in params:
                own = range(coordinates.size)[coordinates.spans[param.name]]
                params[param.name] = param.from_coordinates(
                    np.array([_Polynomial({(a,): 1.0}, variables) for a in own])
                )
        entries += [entry.terms for entry in evaluate(expr, arithmetic, params, memo).flat]
    return entries
