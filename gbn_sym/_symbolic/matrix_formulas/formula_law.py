"""The public law whose queries return formulas in matrix symbols."""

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
from gbn_sym._core.inference.arguments import Variables, given_variables, random_variables
from gbn_sym._core.inference.conditioning_sets import whole_nodes
from gbn_sym._core.inference.law import Law, query
from gbn_sym._core.limits import QUERY_SECONDS
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities.deadline import checked_seconds, deadline

from .formula_queries import FormulaQueries, Logdets
from .formulas import WHOLE_NODES_ONLY, FormulaBackend
from .polynomial import Letter, Polynomial, Size
from .symbol_table import SymbolTable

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

    _backend: FormulaBackend

    def __init__(
        self, structure: Structure, timeout: float = QUERY_SECONDS, backend: FormulaBackend | None = None
    ) -> None:
        super().__init__(structure, backend or FormulaBackend([structure.given_inputs]))
        self._timeout = checked_seconds(timeout)
        self._symbols = SymbolTable(self._backend, structure)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the law without its caches, but with the names in its legend."""
        return _restored, (self._structure, self._timeout, self._backend.names)

    @property
    def legend(self) -> dict[sympy.MatrixSymbol, Expr]:
        """What each symbol `M_k` in the formulas so far stands for."""
        return self._symbols.legend

    @query
    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> sympy.Expr:
        known = frozenset(self._names(given_variables(self._structure, given)))
        first, second = (
            [name for name in self._names(random_variables(self._structure, side)) if name not in known]
            for side in (a, b)
        )
        if (logdets := self._queries.information(first, second, known)) is not None:
            return self._nats(self._sum(logdets))
        law = self._queries.ranks.law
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
        return self._symbols.gradient(formula, param)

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
        return self._symbols.stationarity(formula, param, self.mse(power) if isinstance(power, str) else power)

    def evaluate(self, formula: sympy.Expr, params: ParamValues | None = None) -> np.ndarray | float:
        """The value of a formula, at any sizes that fit together. It works inside `autograd.grad`.

        Args:
            formula: One of this law's, or any that is built from them.
            params: Values by name, for the other symbols too. A parameter may carry its own.

        Returns:
            A matrix, a vector where the formula has one column whatever the sizes, or a float.
        """
        return self._symbols.evaluate(formula, params)

    @cached_property
    def _queries(self) -> FormulaQueries:
        return FormulaQueries(self._structure, self._backend, self._recursion)

    def _time_limit(self) -> AbstractContextManager[None]:
        return deadline(self._timeout, _ADVICE)

    def _comparable_with(self, other: Law[sympy.MatrixExpr, sympy.Expr]) -> tuple[FormulaLaw, FormulaLaw]:
        """Rebuild both laws on one backend, so that they share their sizes and symbols."""
        backend = FormulaBackend([self._structure, other._structure], self._backend.names)
        self._symbols.backends.append(backend)
        return FormulaLaw(self._structure, self._timeout, backend), FormulaLaw(other._structure, self._timeout, backend)

    def _names(self, coordinates: Variables) -> list[str]:
        """Return the distinct nodes of these variables, which must be whole nodes."""
        names = list(dict.fromkeys(name for name, _ in coordinates))
        if len(whole_nodes(self._structure, coordinates)) < len(names):
            raise ModelError(WHOLE_NODES_ONLY)
        return names

    def _rows(self, coordinates: Variables) -> list[str]:
        """Return the node of each block of rows. A node may occur twice, but each time whole and in order."""
        names = [name for name, k in coordinates if not k]
        if [c for name in names for c in self._structure.select(name)] != coordinates:
            raise ModelError(WHOLE_NODES_ONLY)
        return names

    def _conditional(self, target: Variables, known: Variables) -> Polynomial:
        rows, given = self._rows(target), frozenset(self._names(known))
        rest = [name for name in dict.fromkeys(rows) if name not in given]
        blocks, inverted = self._queries.covariance(rest, given) if rest else ({}, [])
        self._warn_if_singular(inverted, given)
        return Polynomial.block([[self._or_zeros(blocks.get((a, b)), a, b) for b in rows] for a in rows])

    def _posterior_mean(self, target: Variables, known: Variables, values: Polynomial) -> Polynomial:
        given_rows = self._rows(known)
        sizes = [self._dim(name) for name in given_rows]
        evidence = {name: values.rows_at(k, sizes) for k, name in enumerate(given_rows)}
        if len(evidence) < len(given_rows):
            raise ModelError("a node is given twice")
        rows = self._rows(target)
        means = self._means_in_cut_graph(rows, evidence)
        deviations = {name: x - means[name] for name, x in evidence.items()}
        for name in dict.fromkeys(rows):
            if name not in evidence:
                shift, inverted = self._queries.mean_shift(name, deviations)
                self._warn_if_singular(inverted, deviations)
                means[name] += shift
        return Polynomial.block([[evidence.get(name, means[name])] for name in rows])

    def _means_in_cut_graph(self, names: list[str], evidence: dict[str, Polynomial]) -> dict[str, Polynomial]:
        """Return the means of these and of the given nodes, when the children of a given node receive its value."""
        structure = self._structure
        sources = self._mean_sources()
        stated = {structure.index[name]: x for name, x in evidence.items()}
        for j in range(len(structure.order)):
            if (inflow := self._recursion.parent_sum(j, stated)) is not None:
                sources[j] = sources[j] + inflow if j in sources else inflow
        wanted = [structure.index[name] for name in (*names, *evidence)]
        means = self._queries.recursion(frozenset(evidence)).propagate(sources, wanted)
        return {node.name: self._or_zeros(means.get(j), node.name, None) for j, node in enumerate(structure.order)}

    def _warn_if_singular(self, inverted: list[str], given: Collection[str]) -> None:
        if not self._queries.ranks.is_nonsingular(inverted, given):
            warnings.warn(
                f"at the network's own sizes the covariance of {listing(inverted)} is singular, "
                "so this formula, which inverts it, holds only at other sizes",
                stacklevel=5,
            )

    def _logdet(self, target: Variables, known: Variables) -> sympy.Expr:
        logdets = self._queries.logdet(self._names(target), frozenset(self._names(known)))
        if logdets is None:
            raise SingularError(
                f"at the network's own sizes {listing(self._names(target))} or what is given has a singular "
                "covariance, so no formula in determinants holds"
            )
        return self._sum(logdets)

    def _sum(self, logdets: Logdets) -> sympy.Expr:
        return sympy.Add(*(n * self._backend.logdet(x) for x, n in logdets.items()))

    def _trace(self, matrix: Polynomial, size: Size) -> sympy.Expr:
        return self._backend.trace(matrix)

    def _for_network(self, structure: Structure) -> NoReturn:
        raise ModelError("counterfactuals have no matrix formula here; use net.symbolic()")

    def _matrix_of(self, expr: Expr, rows: str, columns: str | None) -> Polynomial:
        return self._backend.local(expr, rows, columns)

    def _dim(self, name: str) -> Size:
        return self._backend.size(name)

    def _count(self, coordinates: Variables) -> Size:
        return sum(self._dim(name) for name in self._names(coordinates))

    def _identity(self, name: str) -> Polynomial:
        return Polynomial.of([], self._dim(name))

    def _keep_rows(self, kept: list[bool], matrix: Polynomial) -> NoReturn:
        raise ModelError(WHOLE_NODES_ONLY)

    def _minus(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return a - b

    def _given_column(self, key: str | Coordinate, value: object, size: int) -> Polynomial:
        if not isinstance(value, str):
            raise ModelError(f"in a formula, the value of {key!r} is the name of a symbol, such as given={{'y': 'y'}}")
        if value in self._structure.params:
            raise ModelError(f"the value of {key!r} needs a name of its own, and {value!r} is a parameter")
        symbol = sympy.MatrixSymbol(value, self._dim(self._structure.node(key).name), 1)
        return Polynomial.of([Letter(symbol, self._structure.complex)])

    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        ranks, rest = self._queries.ranks, [c for c in target if c not in known]
        if ranks.is_noisy({name for name, _ in rest + known}) or ranks.law is None:
            return rest
        return ranks.law._undetermined(rest, known)


def _restored(structure: Structure, timeout: float, names: dict[bytes, str]) -> FormulaLaw:
    """Rebuild a pickled law."""
    backend = FormulaBackend([structure], names)
    backend.name_all()
    return FormulaLaw(structure, timeout, backend)
