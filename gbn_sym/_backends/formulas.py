"""SymPy matrix symbols of symbolic size: results are matrix formulas that hold in every dimension."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import networkx as nx
import numpy as np
import sympy
from sympy.matrices.expressions import (
    BlockMatrix,
    Determinant,
    Identity,
    Inverse,
    MatAdd,
    MatrixExpr,
    MatrixSymbol,
    ZeroMatrix,
)

from .._errors import ModelError
from .._model.exact import as_sympy
from .._model.expr import Constant, Expr, postorder
from .._model.param import Param
from .._model.structure import Structure

Size: TypeAlias = "int | sympy.Expr"
_Side: TypeAlias = Hashable  # a node's name, 1, or one side of an expression


class _HermitianSymbol(MatrixSymbol):
    def _eval_adjoint(self) -> MatrixExpr:
        return self


class _SymmetricSymbol(_HermitianSymbol):
    def _eval_transpose(self) -> MatrixExpr:
        return self


class Formulas:
    """Names each matrix of a network, and gives nodes one symbolic size wherever the model forces sizes to agree.

    Products, sums, transposes and multiples of the identity keep their form. MatrixExpr other expression becomes one
    symbol; `legend` says what each such symbol stands for.
    """

    def __init__(self, structure: Structure) -> None:
        self._complex = structure.complex
        self._classes = nx.utils.UnionFind()
        self._sides: dict[bytes, tuple[_Side, _Side]] = {}
        self._symbols: dict[bytes, MatrixSymbol] = {}
        self._taken = set(structure.params)
        self._noises = {node.noise.key for node in structure.order}
        self.legend: dict[MatrixSymbol, Expr] = {}
        for node in structure.order:
            self._unify(node.noise, node.name, node.name)
            for parent, edge in node.parents.items():
                self._unify(edge, node.name, parent)
            if node.offset is not None:
                self._unify(node.offset, node.name, None)
        for (a, b), block in structure.correlations.items():
            self._unify(block, a, b)
        self._sizes: dict[_Side, Size] = {self._classes[1]: 1}
        for node in structure.order:
            self._sizes.setdefault(self._classes[node.name], sympy.Symbol(f"d_{node.name}", integer=True))

    def size(self, side: _Side) -> Size:
        root = self._classes[side]
        if root not in self._sizes:
            self._sizes[root] = sympy.Symbol(f"r_{len(self._sizes)}", integer=True)
        return self._sizes[root]

    def local(self, expr: Expr, rows: str, columns: str | None) -> MatrixExpr:
        """The formula of an edge, innovation block or offset between these nodes."""
        return self._formula(expr, self.size(rows), 1 if columns is None else self.size(columns))

    def _unify(self, root: Expr, rows: str, columns: str | None) -> None:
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

    def _formula(self, expr: Expr, rows: Size, columns: Size) -> MatrixExpr:
        factor = _multiple_of_identity(expr)
        if expr.is_zero:
            return ZeroMatrix(rows, columns)
        if factor is not None and rows == columns:
            return factor * Identity(rows)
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
            return self._formula(args[0], rows, between) * self._formula(args[1], between, columns)
        if expr.op == "transpose":
            inner = args[0]
            if inner.op == "conj":
                return self._formula(inner.args[0], columns, rows).adjoint()
            return self._formula(inner, columns, rows).T
        if expr.op == "conj":
            return self._formula(args[0], rows, columns).conjugate()
        if args:
            scalar = next(arg for arg in expr.args if arg is not args[0])
            return _scalar(scalar) * self._formula(args[0], rows, columns)
        return self._symbol(expr, rows, columns)

    def _symbol(self, expr: Expr, rows: Size, columns: Size) -> MatrixExpr:
        if expr.key not in self._symbols:
            hermitian = expr.key in self._noises or (isinstance(expr, Param) and expr.kind != "free")
            kind = MatrixSymbol
            if hermitian:
                kind = _HermitianSymbol if self._complex else _SymmetricSymbol
            name = expr.name if isinstance(expr, Param) else f"M_{len(self.legend) + 1}"
            while not isinstance(expr, Param) and name in self._taken:
                name += "'"
            self._symbols[expr.key] = kind(name, rows, columns)
            if not isinstance(expr, Param):
                self.legend[self._symbols[expr.key]] = expr
        return self._symbols[expr.key]

    def add(self, a: MatrixExpr, b: MatrixExpr) -> MatrixExpr:
        return a + b

    def matmul(self, a: MatrixExpr, b: MatrixExpr) -> MatrixExpr:
        return a * b

    def transpose(self, a: MatrixExpr) -> MatrixExpr:
        return a.adjoint() if self._complex else a.T  # the recursion only ever asks for the two together

    def conj(self, a: MatrixExpr) -> MatrixExpr:
        return a

    def block(self, grid: Sequence[Sequence[MatrixExpr]]) -> MatrixExpr:
        return grid[0][0] if len(grid) == len(grid[0]) == 1 else BlockMatrix(grid)

    def solve(self, covariance: MatrixExpr, b: MatrixExpr) -> MatrixExpr:
        return (Inverse(covariance) if isinstance(covariance, BlockMatrix | MatAdd) else covariance.inverse()) * b

    def logdet(self, covariance: MatrixExpr) -> sympy.Expr:
        return sympy.log(Determinant(covariance))

    def log_pi(self, times: int) -> sympy.Expr:
        return sympy.log(times * sympy.pi)

    def zeros(self, rows: Size, columns: Size) -> MatrixExpr:
        return ZeroMatrix(rows, columns)

    def result(self, a: MatrixExpr, vector: bool = False) -> MatrixExpr:
        return a

    def take(self, a: MatrixExpr, rows: Sequence[int], columns: Sequence[int]) -> MatrixExpr:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")


def _scalar(expr: Expr) -> sympy.Expr | None:
    """A number or a real scalar parameter, as SymPy's; else None."""
    if expr.shape or expr.complex:
        return None
    if isinstance(expr, Param):
        return sympy.Symbol(expr.name, real=True)
    return _number(expr) if isinstance(expr, Constant) else None


def _number(constant: Constant) -> sympy.Expr:
    """A real constant's first entry, exactly."""
    return as_sympy(*(part[:1, :1] for part in constant.parts)).item()


def _has_equal_diagonal(constant: Constant) -> bool:
    """Fractions that differ may round to one float."""
    return constant.is_decimal or len(set(constant.parts[0].diagonal())) == 1


def _multiple_of_identity(expr: Expr) -> sympy.Expr | None:
    if isinstance(expr, Constant) and expr.rows == expr.columns and not expr.complex:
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
