"""The backend that lets the K-recursion run on polynomials in a network's matrices.

The sizes of the matrices are symbols, and two sizes get the same symbol exactly if the network forces them to be equal.
For example, in y = H x + z the nodes have the sizes d_x and d_y, and H is d_y x d_x. In y = x + z both have the size
d_x. The equalities are collected in a union-find structure.
"""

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

from .factoring import blocks_of
from .polynomial import HermitianSymbol, Letter, MatrixSymbol, Polynomial, Size, SymmetricSymbol, legend_class
from .translation import to_sympy_within_limit

_Side: TypeAlias = Hashable  # what has a size: a node's name, the number 1, or the rows or columns of an expression
WHOLE_NODES_ONLY = "matrix formulas are about whole nodes, not single coordinates"
_SCALAR_OPERATIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{"add": operator.add, "mul": operator.mul, "conj": sympy.conjugate, "reciprocal": lambda x: 1 / x},
    **{"exp": sympy.exp, "log": sympy.log, "sqrt": sympy.sqrt, "phase": lambda x: sympy.exp(sympy.I * x)},
}


class FormulaBackend:
    """Gives a symbol to each matrix of some networks and to each size, and supplies the block operations.

    Products, sums, transposes and scalar multiples keep their form. Any other expression becomes one symbol M_k.

    Attributes:
        params: The parameters of all the networks, by name.
        names: The name M_k of each such expression, by its key.
        symbols: For each name that is in use, its symbol and the expression that it stands for.
    """

    def __init__(self, structures: Sequence[Structure], names: dict[bytes, str] | None = None) -> None:
        self._complex = structures[0].complex
        self._equal_sizes = nx.utils.UnionFind()
        self._sides: dict[bytes, tuple[_Side, _Side]] = {}
        self.params = shared_params(structures)
        self.names = {} if names is None else names
        self.symbols: dict[str, tuple[sympy.MatrixSymbol, Expr]] = {}
        nodes = [node for structure in structures for node in structure.order]
        self._unnamed: list[tuple[Expr, str, str | None]] = []
        self._noises = {node.noise.key for node in nodes}
        for node in nodes:
            self._unify(node.noise, node.name, node.name)
            for parent, edge in node.parents.items():
                self._unify(edge, node.name, parent)
            if node.offset is not None:
                self._unify(node.offset, node.name, None)
        for structure in structures:
            for (a, b), block in structure.correlations.items():
                self._unify(block, a, b)
        self._sizes: dict[_Side, Size] = {self._equal_sizes[1]: sympy.S.One}
        self.dims: dict[Size, int] = {}  # the value of each size in the networks as they were built
        for node in nodes:
            size = self._sizes.setdefault(self._equal_sizes[node.name], sympy.Symbol(f"d_{node.name}", integer=True))
            self.dims[size] = node.dim

    def size(self, side: _Side) -> Size:
        """Return the symbolic size of a node, or of one side of an expression."""
        root = self._equal_sizes[side]
        if root not in self._sizes:
            self._sizes[root] = sympy.Symbol(f"r_{len(self._sizes)}", integer=True)
        return self._sizes[root]

    def local(self, expr: Expr, rows: str, columns: str | None) -> Polynomial:
        """Return the formula of an edge matrix, an innovation covariance or an offset between these nodes."""
        return self._formula(expr, self.size(rows), self.size(1 if columns is None else columns))

    def name_all(self) -> None:
        """Give every matrix of the networks its symbol, whether or not a query has used it."""
        while self._unnamed:
            self.local(*self._unnamed.pop(0))

    def _unify(self, root: Expr, rows: str, columns: str | None) -> None:
        """Record which sizes must be equal for an expression to be well formed and to fit between these nodes."""
        self._unnamed.append((root, rows, columns))

        def sides(expr: Expr) -> tuple[_Side, _Side]:
            # The identity fits any size, so each use of it gets a size of its own.
            return (object(),) * 2 if _multiple_of_identity(expr) is not None else self._sides[expr.key]

        for expr in postorder([root], self._sides):
            own: tuple[_Side, _Side] = (expr.key, 0), (expr.key, 1)
            args = [sides(arg) for arg in _matrix_args(expr)]
            if len(expr.shape) == 1:
                self._equal_sizes.union(own[1], 1)
            if expr.op == "matmul":
                self._equal_sizes.union(args[0][1], args[1][0])
                args = [(args[0][0], args[1][1])]
            elif expr.op == "transpose":
                args = [args[0][::-1]]
            elif isinstance(expr, Param) and expr.kind != "free":
                args = [own[::-1]]
            for pair in args:
                self._equal_sizes.union(own[0], pair[0])
                self._equal_sizes.union(own[1], pair[1])
            self._sides[expr.key] = own
        own = sides(root)
        self._equal_sizes.union(own[0], rows)
        self._equal_sizes.union(own[1], 1 if columns is None else columns)

    def _formula(self, expr: Expr, rows: Size, columns: Size) -> Polynomial:
        """Translate an expression into a polynomial of this shape."""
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
                inner_size = rows
            elif _multiple_of_identity(args[1]) is not None:
                inner_size = columns
            else:
                inner_size = self.size(self._sides[args[0].key][1])
            return self.matmul(self._formula(args[0], rows, inner_size), self._formula(args[1], inner_size, columns))
        if expr.op == "transpose":
            return self._formula(args[0], columns, rows).T
        if expr.op == "conj":
            return self.conj(self._formula(args[0], rows, columns))
        if args:
            scalar = expr.args[1] if expr.args[0] is args[0] else expr.args[0]
            return self._formula(args[0], rows, columns).times(_scalar(scalar))
        return Polynomial.of([Letter(self._symbol(expr, rows, columns), self._complex)])

    def _symbol(self, expr: Expr, rows: Size, columns: Size) -> sympy.MatrixSymbol:
        """Return the symbol of a parameter, or of an expression that does not keep its form."""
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
            if not isinstance(expr, Param):
                kind = legend_class(kind, expr.key)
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
        if (grid := blocks_of(a)) and [row[0].shape[0] for row in grid] == [cell.shape[1] for cell in grid[0]]:
            return sympy.Add(*(self.trace(row[i]) for i, row in enumerate(grid)))
        rest = Polynomial(((word, c) for word, c in a.terms.items() if word), a.shape)
        return a.terms.get((), 0) * a.shape[0] + (sympy.Trace(self.result(rest)) if rest else sympy.S.Zero)

    def log_pi(self, times: int) -> sympy.Expr:
        return sympy.log(times * sympy.pi)

    def zeros(self, rows: Size, columns: Size) -> Polynomial:
        return Polynomial([], (rows, columns))

    def result(self, a: Polynomial, vector: bool = False) -> sympy.MatrixExpr:
        return to_sympy_within_limit(a)

    def take(self, a: Polynomial, rows: Sequence[int], columns: Sequence[int]) -> Polynomial:
        raise ModelError(WHOLE_NODES_ONLY)


def scalar_symbol(param: Param) -> sympy.Symbol:
    """Return the symbol of a scalar parameter that multiplies a matrix."""
    return sympy.Symbol(param.name, complex=True) if param.complex else sympy.Symbol(param.name, real=True)


def _scalar(expr: Expr) -> sympy.Expr | None:
    """Translate an expression in numbers and scalar parameters into SymPy. Return None for any other."""
    if expr.shape:
        return None
    if isinstance(expr, Param):
        return scalar_symbol(expr)
    if isinstance(expr, Constant):
        return _number(expr)
    if expr.op not in _SCALAR_OPERATIONS or (expr.op in ("log", "sqrt") and expr.complex):
        return None
    args = list(map(_scalar, expr.args))
    return None if None in args else _SCALAR_OPERATIONS[expr.op](*args)


def _number(constant: Constant) -> sympy.Expr:
    """Return a constant's first entry as an exact number."""
    return as_sympy(*(part[:1, :1] for part in constant.parts)).item()


def _has_equal_diagonal(constant: Constant) -> bool:
    """Whether the diagonal entries are exactly equal, since different fractions may round to the same float."""
    return constant.is_decimal or all(len(set(part.diagonal())) == 1 for part in constant.parts)


def _multiple_of_identity(expr: Expr) -> sympy.Expr | None:
    """Return c if the expression is c times an identity matrix, and None otherwise."""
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
    """Return the matrix operands of an expression that keeps its form, and an empty list for any other."""
    if expr.op == "mul":
        a, b = expr.args
        if a is b:
            return []
        if _scalar(a) is not None:
            return [b]
        return [] if _scalar(b) is None else [a]
    return list(expr.args) if expr.op in ("add", "matmul", "transpose", "conj") else []
