"""A network's matrices as letters of symbolic size, and the algebra that the recursion runs on."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import networkx as nx
import numpy as np
import sympy

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.exact import as_sympy
from gbn_sym._core.expressions.expr import Constant, Expr, postorder
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Structure, shared_params

from .nesting import grid_of
from .polynomial import HermitianSymbol, Letter, MatrixSymbol, Polynomial, Size, SymmetricSymbol, legend_class
from .translation import written_within_limit

_Side: TypeAlias = Hashable  # a node's name, 1, or one side of an expression
_SCALAR_STEPS: dict[str, Callable[..., sympy.Expr]] = {
    **{"add": operator.add, "mul": operator.mul, "conj": sympy.conjugate, "reciprocal": lambda x: 1 / x},
    **{"exp": sympy.exp, "log": sympy.log, "sqrt": sympy.sqrt, "phase": lambda x: sympy.exp(sympy.I * x)},
}


class Formulas:
    """Names each matrix of some networks, and gives nodes one symbolic size wherever they force sizes to agree.

    Products, sums, transposes and scalar multiples keep their form. Any other expression becomes one symbol, whose
    name is in `names` by its key.
    """

    def __init__(self, structures: Sequence[Structure], names: dict[bytes, str] | None = None) -> None:
        self._complex = structures[0].complex
        self._classes = nx.utils.UnionFind()
        self._sides: dict[bytes, tuple[_Side, _Side]] = {}
        self.params = shared_params(structures)
        self.names = {} if names is None else names
        self.symbols: dict[str, tuple[sympy.MatrixSymbol, Expr]] = {}
        nodes = [node for structure in structures for node in structure.order]
        self._uses: list[tuple[Expr, str, str | None]] = []
        self._noises = {node.noise.key for node in nodes}
        for node in nodes:
            self._unify(node.noise, node.name, node.name)
            for parent, edge in node.parents.items():
                self._unify(edge, node.name, parent)
            if node.offset is not None:
                self._unify(node.offset, node.name, None)
        for (a, b), block in (pair for structure in structures for pair in structure.correlations.items()):
            self._unify(block, a, b)
        self._sizes: dict[_Side, Size] = {self._classes[1]: sympy.S.One}
        self.dims: dict[Size, int] = {}  # those that the networks were built with
        for node in nodes:
            size = self._sizes.setdefault(self._classes[node.name], sympy.Symbol(f"d_{node.name}", integer=True))
            self.dims[size] = node.dim

    def size(self, side: _Side) -> Size:
        root = self._classes[side]
        if root not in self._sizes:
            self._sizes[root] = sympy.Symbol(f"r_{len(self._sizes)}", integer=True)
        return self._sizes[root]

    def local(self, expr: Expr, rows: str, columns: str | None) -> Polynomial:
        """The formula of an edge, innovation block or offset between these nodes."""
        return self._formula(expr, self.size(rows), self.size(1 if columns is None else columns))

    def name_all(self) -> None:
        """Give every matrix of the networks its symbol, whether or not a query has used it."""
        while self._uses:
            self.local(*self._uses.pop(0))

    def _unify(self, root: Expr, rows: str, columns: str | None) -> None:
        self._uses.append((root, rows, columns))

        def sides(expr: Expr) -> tuple[_Side, _Side]:
            # The identity fits any size, so each use of it gets a size of its own.
            return (object(),) * 2 if _multiple_of_identity(expr) is not None else self._sides[expr.key]

        for expr in postorder([root], self._sides):
            own: tuple[_Side, _Side] = (expr.key, 0), (expr.key, 1)
            args = [sides(arg) for arg in _matrix_args(expr)]
            if len(expr.shape) == 1:
                self._classes.union(own[1], 1)
            if expr.op == "matmul":
                self._classes.union(args[0][1], args[1][0])
                args = [(args[0][0], args[1][1])]
            elif expr.op == "transpose":
                args = [args[0][::-1]]
            elif isinstance(expr, Param) and expr.kind != "free":
                args = [own[::-1]]
            for pair in args:
                self._classes.union(own[0], pair[0])
                self._classes.union(own[1], pair[1])
            self._sides[expr.key] = own
        own = sides(root)
        self._classes.union(own[0], rows)
        self._classes.union(own[1], 1 if columns is None else columns)

    def _formula(self, expr: Expr, rows: Size, columns: Size) -> Polynomial:
        factor = _multiple_of_identity(expr)
        if expr.is_zero:
            return self.zeros(rows, columns)
        if factor is not None and rows == columns:
            return Polynomial.of([], rows).times(factor)
        args = _matrix_args(expr)
        if expr.op == "add":
            return self._formula(args[0], rows, columns) + self._formula(args[1], rows, columns)
        if expr.op == "matmul":
            if _multiple_of_identity(args[0]) is not None:
                between = rows
            elif _multiple_of_identity(args[1]) is not None:
                between = columns
            else:
                between = self.size(self._sides[args[0].key][1])
            return self.matmul(self._formula(args[0], rows, between), self._formula(args[1], between, columns))
        if expr.op == "transpose":
            return self._formula(args[0], columns, rows).T
        if expr.op == "conj":
            return self.conj(self._formula(args[0], rows, columns))
        if args:
            return self._formula(args[0], rows, columns).times(_scalar(expr.args[expr.args[0] is args[0]]))
        return Polynomial.of([Letter(self._symbol(expr, rows, columns), self._complex)])

    def _symbol(self, expr: Expr, rows: Size, columns: Size) -> sympy.MatrixSymbol:
        if not isinstance(expr, Param) and expr.key not in self.names:
            name = f"M_{len(self.names) + 1}"
            while name in self.params:
                name += "'"
            self.names[expr.key] = name
        name = expr.name if isinstance(expr, Param) else self.names[expr.key]
        if name not in self.symbols:
            kind = MatrixSymbol
            if expr.key in self._noises or (isinstance(expr, Param) and expr.kind != "free"):
                kind = HermitianSymbol if self._complex else SymmetricSymbol
            kind = kind if isinstance(expr, Param) else legend_class(kind, expr.key)
            self.symbols[name] = kind(name, rows, columns), expr
        return self.symbols[name][0]

    def add(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return a + b

    def matmul(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return a @ b

    def transpose(self, a: Polynomial) -> Polynomial:
        return a.T

    def conj(self, a: Polynomial) -> Polynomial:
        return a.flipped(False, True)

    def block(self, grid: Sequence[Sequence[Polynomial]]) -> Polynomial:
        return Polynomial.block(grid)

    def solve(self, covariance: Polynomial, b: Polynomial) -> Polynomial:
        return covariance.inverse() @ b

    def logdet(self, covariance: Polynomial) -> sympy.Expr:
        if list(covariance.terms) == [()]:
            return covariance.shape[0] * sympy.log(covariance.terms[()])
        return sympy.log(sympy.Determinant(self.result(covariance)), evaluate=False)

    def trace(self, a: Polynomial) -> sympy.Expr:
        if (grid := grid_of(a)) and [row[0].shape[0] for row in grid] == [cell.shape[1] for cell in grid[0]]:
            return sympy.Add(*(self.trace(row[i]) for i, row in enumerate(grid)))
        rest = Polynomial(((word, c) for word, c in a.terms.items() if word), a.shape)
        return a.terms.get((), 0) * a.shape[0] + (sympy.Trace(self.result(rest)) if rest else sympy.S.Zero)

    def log_pi(self, times: int) -> sympy.Expr:
        return sympy.log(times * sympy.pi)

    def zeros(self, rows: Size, columns: Size) -> Polynomial:
        return Polynomial([], (rows, columns))

    def result(self, a: Polynomial, vector: bool = False) -> sympy.MatrixExpr:
        return written_within_limit(a)

    def take(self, a: Polynomial, rows: Sequence[int], columns: Sequence[int]) -> Polynomial:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")


def scalar_symbol(param: Param) -> sympy.Symbol:
    return sympy.Symbol(param.name, complex=True) if param.complex else sympy.Symbol(param.name, real=True)


def _scalar(expr: Expr) -> sympy.Expr | None:
    """A formula in numbers and scalar parameters, as SymPy's; else None."""
    if expr.shape:
        return None
    if isinstance(expr, Param):
        return scalar_symbol(expr)
    if isinstance(expr, Constant):
        return _number(expr)
    if expr.op not in _SCALAR_STEPS or (expr.op in ("log", "sqrt") and expr.complex):
        return None
    args = list(map(_scalar, expr.args))
    return None if None in args else _SCALAR_STEPS[expr.op](*args)


def _number(constant: Constant) -> sympy.Expr:
    """A constant's first entry, exactly."""
    return as_sympy(*(part[:1, :1] for part in constant.parts)).item()


def _has_equal_diagonal(constant: Constant) -> bool:
    """Fractions that differ may round to one float."""
    return constant.is_decimal or all(len(set(part.diagonal())) == 1 for part in constant.parts)


def _multiple_of_identity(expr: Expr) -> sympy.Expr | None:
    if isinstance(expr, Constant) and expr.rows == expr.columns:
        first = expr.data[0, 0]
        if first and np.array_equal(expr.data, first * np.eye(expr.rows)) and _has_equal_diagonal(expr):
            return _number(expr)
    if expr.op == "mul" and len(expr.shape) == 2 and _matrix_args(expr):
        (matrix,) = _matrix_args(expr)
        if isinstance(matrix, Constant) and (factor := _multiple_of_identity(matrix)) is not None:
            return factor * _scalar(next(arg for arg in expr.args if arg is not matrix))
    return None


def _matrix_args(expr: Expr) -> list[Expr]:
    """The matrix arguments of an expression that keeps its form."""
    if expr.op == "mul":
        a, b = expr.args
        if a is b:
            return []
        if _scalar(a) is not None:
            return [b]
        return [] if _scalar(b) is None else [a]
    return list(expr.args) if expr.op in ("add", "matmul", "transpose", "conj") else []
