"""SymPy matrix symbols of symbolic size: results are matrix formulas that hold in every dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import sympy
from sympy.matrices.expressions import BlockMatrix, Determinant, Identity, Inverse, MatAdd, MatrixSymbol, ZeroMatrix

from .._errors import ModelError
from .._model.exact import as_sympy
from .._model.expr import Expr, postorder
from .._model.param import Param
from .._model.structure import Structure


class _Covariance(MatrixSymbol):
    def _eval_adjoint(self) -> Any:
        return self


class _RealCovariance(_Covariance):
    def _eval_transpose(self) -> Any:
        return self


class Formulas:
    """Names each matrix of a network, and gives nodes one symbolic size wherever the model forces sizes to agree.

    Products, sums, transposes and multiples of the identity keep their form. Any other expression becomes one
    symbol; `legend` says what each such symbol stands for.
    """

    def __init__(self, structure: Structure) -> None:
        self._complex = structure.complex
        self._classes = nx.utils.UnionFind()
        self._sides: dict[bytes, tuple[Any, Any]] = {}
        self._symbols: dict[bytes, Any] = {}
        self._taken = set(structure.params)
        self._noises = {node.noise.key for node in structure.order}
        self.legend: dict[Any, Expr] = {}
        for node in structure.order:
            self._unify(node.noise, node.name, node.name)
            for parent, edge in node.parents.items():
                self._unify(edge, node.name, parent)
            if node.offset is not None:
                self._unify(node.offset, node.name, None)
        for (a, b), block in structure.correlations.items():
            self._unify(block, a, b)
        self._sizes: dict[Any, Any] = {self._classes[1]: 1}
        for node in structure.order:
            self._sizes.setdefault(self._classes[node.name], sympy.Symbol(f"d_{node.name}", integer=True))

    def size(self, side: Any) -> Any:
        root = self._classes[side]
        if root not in self._sizes:
            self._sizes[root] = sympy.Symbol(f"r_{len(self._sizes)}", integer=True)
        return self._sizes[root]

    def local(self, expr: Expr, rows: str, columns: str | None) -> Any:
        """The formula of an edge, innovation block or offset between these nodes."""
        return self._formula(expr, self.size(rows), 1 if columns is None else self.size(columns))

    def _unify(self, root: Expr, rows: Any, columns: Any) -> None:
        def sides(expr: Expr) -> tuple[Any, Any]:
            # The identity fits any size, so each use of it gets a size of its own.
            return (object(),) * 2 if _multiple_of_identity(expr) is not None else self._sides[expr.key]

        for expr in postorder([root], self._sides):
            own: tuple[Any, Any] = (expr.key, 0), (expr.key, 1)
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

    def _formula(self, expr: Expr, rows: Any, columns: Any) -> Any:
        factor = _multiple_of_identity(expr)
        if expr.is_zero:
            return ZeroMatrix(rows, columns)
        if factor is not None and rows == columns:
            return factor * Identity(rows)
        args = _matrix_args(expr)
        if expr.op == "add":
            return self._formula(args[0], rows, columns) + self._formula(args[1], rows, columns)
        if expr.op == "matmul":
            plain = [_multiple_of_identity(arg) is not None for arg in args]
            inner = rows if plain[0] else columns if plain[1] else self.size(self._sides[args[0].key][1])
            return self._formula(args[0], rows, inner) * self._formula(args[1], inner, columns)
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

    def _symbol(self, expr: Expr, rows: Any, columns: Any) -> Any:
        if expr.key not in self._symbols:
            hermitian = expr.key in self._noises or (isinstance(expr, Param) and expr.kind != "free")
            kind = (_Covariance if self._complex else _RealCovariance) if hermitian else MatrixSymbol
            name = expr.name if isinstance(expr, Param) else f"M_{len(self.legend) + 1}"
            while not isinstance(expr, Param) and name in self._taken:
                name += "'"
            self._symbols[expr.key] = kind(name, rows, columns)
            if not isinstance(expr, Param):
                self.legend[self._symbols[expr.key]] = expr
        return self._symbols[expr.key]

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def matmul(self, a: Any, b: Any) -> Any:
        return a * b

    def transpose(self, a: Any) -> Any:
        return a.adjoint() if self._complex else a.T  # the recursion only ever asks for the two together

    def conj(self, a: Any) -> Any:
        return a

    def block(self, grid: Sequence[Sequence[Any]]) -> Any:
        return grid[0][0] if len(grid) == len(grid[0]) == 1 else BlockMatrix(grid)

    def solve(self, covariance: Any, b: Any) -> Any:
        return (Inverse(covariance) if isinstance(covariance, BlockMatrix | MatAdd) else covariance.inverse()) * b

    def logdet(self, covariance: Any) -> Any:
        return sympy.log(Determinant(covariance))

    def log_pi(self, times: int) -> Any:
        return sympy.log(times * sympy.pi)

    def zeros(self, rows: Any, columns: Any) -> Any:
        return ZeroMatrix(rows, columns)

    def result(self, a: Any, vector: bool = False) -> Any:
        return a

    def take(self, a: Any, rows: Sequence[int], columns: Sequence[int]) -> Any:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")


def _scalar(expr: Expr) -> Any:
    """A number or a real scalar parameter, as SymPy's; else None."""
    if expr.shape or expr.complex or expr.op not in ("const", "param"):
        return None
    return sympy.Symbol(expr.data, real=True) if expr.op == "param" else _number(expr)


def _number(constant: Any) -> Any:
    """A real constant's first entry, exactly."""
    return as_sympy(*(part[:1, :1] for part in constant.parts)).item()


def _has_equal_diagonal(constant: Any) -> bool:
    """Fractions that differ may round to one float."""
    return constant.is_decimal or len(set(constant.parts[0].diagonal())) == 1


def _multiple_of_identity(expr: Expr) -> Any:
    if expr.op == "const" and expr.rows == expr.columns and not expr.complex:
        first = expr.data[0, 0]
        if first and np.array_equal(expr.data, first * np.eye(expr.rows)) and _has_equal_diagonal(expr):
            return _number(expr)
    if expr.op == "mul" and len(expr.shape) == 2 and _matrix_args(expr):
        (matrix,) = _matrix_args(expr)
        if (factor := _multiple_of_identity(matrix) if matrix.op == "const" else None) is not None:
            return factor * _scalar(next(arg for arg in expr.args if arg is not matrix))
    return None


def _matrix_args(expr: Expr) -> list[Expr]:
    """The matrix arguments of an expression that keeps its form."""
    if expr.op == "mul":
        a, b = expr.args
        return [] if a is b else [b] if _scalar(a) is not None else [a] if _scalar(b) is not None else []
    return list(expr.args) if expr.op in ("add", "matmul", "transpose", "conj") else []
