"""The queries as matrix formulas."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection
from contextlib import AbstractContextManager
from functools import cached_property
from typing import NoReturn

import numpy as np
import sympy

from gbn_sym._core.errors import ModelError, SingularError, listing
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Param, ParamValues
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.inference.conditioning_sets import whole_nodes
from gbn_sym._core.inference.law import Law, query
from gbn_sym._core.limits import QUERY_SECONDS
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities.deadline import checked_seconds, deadline

from .formula_queries import FormulaQueries, Logdets
from .formulas import Formulas
from .polynomial import Letter, Polynomial, Size
from .vocabulary import Vocabulary

_ADVICE = "ask about fewer or nearer nodes, use net.at() for numbers"


class FormulaLaw(Law[sympy.MatrixExpr, sympy.Expr]):
    """What `net.formulas()` returns: a `gs.Law` in SymPy's matrix symbols, of symbolic size.

    Formulas are about whole nodes, and hold wherever the inverses in them exist. `gs.latex` typesets them.
    The value of a given node is the name of a symbol, as in `mean("x", given={"y": "y"})`.

    Attributes:
        legend: The expression that each symbol `M_k` stands for.

    >>> import gbn_sym as gs
    >>> net = gs.Network()
    >>> net.add_node("x", 3, noise=gs.Covariance("P", 3))
    >>> net.add_node("y", 2, parents={"x": gs.Param("H", (2, 3))}, noise=gs.Covariance("R", 2))
    >>> law = net.formulas()
    >>> law.cov("y"), law.gradient(law.mutual_information("x", "y"), "H")
    (H*P*H.T + R, (H*P*H.T + R)**(-1)*H*P)
    """

    _backend: Formulas

    def __init__(self, structure: Structure, timeout: float = QUERY_SECONDS, backend: Formulas | None = None) -> None:
        super().__init__(structure, backend or Formulas([structure.given_inputs]))
        self._timeout = checked_seconds(timeout)
        self._vocabulary = Vocabulary(self._backend, structure)

    def __reduce__(self) -> tuple[object, ...]:
        """Its caches stay behind, but for the names in its legend."""
        return _restored, (self._structure, self._timeout, self._backend.names)

    @property
    def legend(self) -> dict[sympy.MatrixSymbol, Expr]:
        """What each symbol `M_k` in the formulas so far stands for."""
        return self._vocabulary.legend

    @query
    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> sympy.Expr:
        known = frozenset(self._names(self._known(given)))
        first, second = ([name for name in self._names(self._random(side)) if name not in known] for side in (a, b))
        if (found := self._queries.information(first, second, known)) is not None:
            return self._nats(self._sum(found))
        law = self._queries.regularity.law
        if law is None or law.mutual_information(a, b, given) == math.inf:
            return math.inf
        raise SingularError(
            "at the network's own sizes both sides have a singular covariance, so no formula in determinants holds; "
            "ask about the noisy nodes behind them, or use net.at() or net.symbolic()"
        )

    mutual_information.__doc__ = Law.mutual_information.__doc__

    @query
    def gradient(self, formula: sympy.Expr, param: str | Param | sympy.MatrixSymbol) -> sympy.Expr:
        """The gradient of a scalar formula, in closed form. It sums over all uses of a tied matrix.

        Args:
            formula: An information, an entropy, an `mse`, or any function of such formulas.
            param: A parameter, or a symbol of the `legend`.

        Returns:
            The G with df = tr(G' dX), symmetric for a covariance. For a complex matrix it is ∂f/∂X̄, so that
            df = 2 Re tr(G^H dX): half of PyTorch's gradient, and the conjugate of half of autograd's. For a Hermitian
            one, df = tr(G dX). For a scalar that multiplies a matrix, it is a scalar.
        """
        return self._vocabulary.gradient(formula, param)

    @query
    def stationarity(
        self, formula: sympy.Expr, param: str | Param | sympy.MatrixSymbol, power: str | sympy.Expr | None = None
    ) -> sympy.Eq:
        """The first-order condition for an extremum under a constraint on the power, with the multiplier `lambda`.

        Args:
            formula, param: As for `gradient`.
            power: A node, whose variance is bounded, or any scalar formula. By default it is the parameter's squared
                norm, or the trace of a covariance.

        Returns:
            The equation gradient = lambda * the power's gradient. For a covariance X both sides are multiplied by X,
            so that it holds at a singular one too.
        """
        return self._vocabulary.stationarity(formula, param, self.mse(power) if isinstance(power, str) else power)

    def evaluate(self, formula: sympy.Expr, params: ParamValues | None = None) -> np.ndarray | float:
        """The value of a formula, at any sizes that fit together. It works inside `autograd.grad`.

        Args:
            formula: One of this law's, or any that is built from them.
            params: Values by name, for the other symbols too. A parameter may carry its own.

        Returns:
            A matrix, a vector where the formula has one column whatever the sizes, or a float.
        """
        return self._vocabulary.evaluate(formula, params)

    @cached_property
    def _queries(self) -> FormulaQueries:
        return FormulaQueries(self._structure, self._backend)

    def _clock(self) -> AbstractContextManager[None]:
        return deadline(self._timeout, _ADVICE)

    def _beside(self, other: Law[sympy.MatrixExpr, sympy.Expr]) -> tuple[FormulaLaw, FormulaLaw]:
        backend = Formulas([self._structure, other._structure], self._backend.names)
        self._vocabulary.backends.append(backend)
        return FormulaLaw(self._structure, self._timeout, backend), FormulaLaw(other._structure, self._timeout, backend)

    def _names(self, coordinates: Variables) -> list[str]:
        names = list(dict.fromkeys(name for name, _ in coordinates))
        if len(whole_nodes(self._structure, coordinates)) < len(names):
            raise ModelError("matrix formulas are about whole nodes, not single coordinates")
        return names

    def _rows(self, coordinates: Variables) -> list[str]:
        """The node of each block of rows. One may come twice."""
        names = [name for name, k in coordinates if not k]
        if [c for name in names for c in self._structure.select(name)] != coordinates:
            raise ModelError("matrix formulas are about whole nodes, not single coordinates")
        return names

    def _conditional(self, target: Variables, known: Variables) -> Polynomial:
        rows, given = self._rows(target), frozenset(self._names(known))
        rest = [name for name in dict.fromkeys(rows) if name not in given]
        blocks, inverted = self._queries.covariance(rest, given) if rest else ({}, [])
        self._warn_if_singular(inverted, given)
        return Polynomial.block([[self._filled(blocks.get((a, b)), a, b) for b in rows] for a in rows])

    def _posterior_mean(self, target: Variables, known: Variables, values: Polynomial) -> Polynomial:
        structure, rows = self._structure, self._rows(known)
        facts = {name: values.rows_at(k, [self._dim(each) for each in rows]) for k, name in enumerate(rows)}
        if len(facts) < len(rows):
            raise ModelError("a node is given twice")
        sources, stated = self._sources(), {structure.index[name]: x for name, x in facts.items()}
        for j in range(len(structure.order)):
            if (inflow := self._recursion.inflow(j, stated)) is not None:
                sources[j] = sources[j] + inflow if j in sources else inflow
        wanted = [structure.index[name] for name in (*self._rows(target), *facts)]
        found = self._queries.recursion(frozenset(facts)).propagate(sources, wanted)
        means = {node.name: self._filled(found.get(j), node.name, None) for j, node in enumerate(structure.order)}
        surprises = {name: x - means[name] for name, x in facts.items()}
        for name in [name for name in dict.fromkeys(self._rows(target)) if name not in facts]:
            shift, inverted = self._queries.shift(name, surprises)
            self._warn_if_singular(inverted, surprises)
            means[name] += shift
        return Polynomial.block([[facts.get(name, means[name])] for name in self._rows(target)])

    def _warn_if_singular(self, inverted: list[str], given: Collection[str]) -> None:
        if not self._queries.regularity.is_regular(inverted, given):
            warnings.warn(
                f"at the network's own sizes the covariance of {listing(inverted)} is singular, "
                "so this formula, which inverts it, holds only at other sizes",
                stacklevel=5,
            )

    def _logdet(self, target: Variables, known: Variables) -> sympy.Expr:
        found = self._queries.logdet(self._names(target), frozenset(self._names(known)))
        if found is None:
            raise SingularError(
                f"at the network's own sizes {listing(self._names(target))} or what is given has a singular "
                "covariance, so no formula in determinants holds"
            )
        return self._sum(found)

    def _sum(self, logdets: Logdets) -> sympy.Expr:
        return sympy.Add(*(n * self._backend.logdet(x) for x, n in logdets.items()))

    def _trace(self, matrix: Polynomial, size: Size) -> sympy.Expr:
        return self._backend.trace(matrix)

    def _on(self, structure: Structure) -> NoReturn:
        raise ModelError("counterfactuals have no matrix formula here; use net.symbolic()")

    def _local(self, expr: Expr, rows: str, columns: str | None) -> Polynomial:
        return self._backend.local(expr, rows, columns)

    def _dim(self, name: str) -> Size:
        return self._backend.size(name)

    def _count(self, coordinates: Variables) -> Size:
        return sum(self._dim(name) for name in self._names(coordinates))

    def _identity(self, name: str) -> Polynomial:
        return Polynomial.of([], self._dim(name))

    def _keep_rows(self, kept: list[bool], matrix: Polynomial) -> NoReturn:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")

    def _minus(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return a - b

    def _value(self, key: str | Coordinate, value: object, size: int) -> Polynomial:
        if not isinstance(value, str):
            raise ModelError(f"in a formula, the value of {key!r} is the name of a symbol, such as given={{'y': 'y'}}")
        if value in self._structure.params:
            raise ModelError(f"the value of {key!r} needs a name of its own, and {value!r} is a parameter")
        symbol = sympy.MatrixSymbol(value, self._dim(self._structure.node(key).name), 1)
        return Polynomial.of([Letter(symbol, self._structure.complex)])

    def _free(self, target: Variables, known: Variables) -> Variables:
        regularity, rest = self._queries.regularity, [c for c in target if c not in known]
        if regularity.is_noisy({name for name, _ in rest + known}) or regularity.law is None:
            return rest
        return regularity.law._free(rest, known)


def _restored(structure: Structure, timeout: float, names: dict[bytes, str]) -> FormulaLaw:
    backend = Formulas([structure], names)
    backend.name_all()
    return FormulaLaw(structure, timeout, backend)
