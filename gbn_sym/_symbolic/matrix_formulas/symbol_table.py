"""What the symbols in a law's formulas stand for, which is needed to differentiate and to evaluate them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias

import autograd.numpy as anp
import numpy as np
import sympy
from autograd.tracer import getval

from gbn_sym._core.backends.numeric import as_floats
from gbn_sym._core.errors import ModelError, suggest
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Param, ParamValues, by_name, params_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.parallel import SMALL_MATRIX, one_blas_thread
from gbn_sym._numeric.parametrisation.values import NUMERIC, checked_value

from .evaluation import FormulaEvaluator, as_number
from .formulas import FormulaBackend, scalar_symbol
from .gradient import gradient_in_matrix, gradient_in_scalar
from .polynomial import HermitianSymbol, MatrixSymbol

Variable: TypeAlias = "str | Param | sympy.MatrixSymbol | sympy.Symbol"


class SymbolTable:
    """The symbols of one `FormulaLaw`, whose methods of the same names describe the public ones here.

    The first backend is the law's own. Each divergence from another law adds the backend that the two share.
    """

    def __init__(self, backend: FormulaBackend, structure: Structure) -> None:
        self.backends, self._structure = [backend], structure

    @property
    def legend(self) -> dict[sympy.MatrixSymbol, Expr]:
        return {s: x for each in self.backends for s, x in each.symbols.values() if not isinstance(x, Param)}

    @property
    def _params(self) -> dict[str, Param]:
        return {name: param for each in self.backends for name, param in each.params.items()}

    def _symbol(self, formula: sympy.Expr, variable: Variable) -> sympy.MatrixSymbol | sympy.Symbol:
        """Find the symbol to differentiate in. Refuse a parameter that is hidden inside a symbol of the legend."""
        name = variable if isinstance(variable, str) else getattr(variable, "name", "")
        present = symbols_in(formula)
        self._require_own(present)
        self.backends[0].name_all()
        names = {symbol.name for symbol in present}
        for symbol, x in self.legend.items():
            if symbol.name in names and any(param.name == name for param in x.params):
                raise ModelError(
                    f"{name} is inside {symbol} = {x!r}, which has no form for all sizes; take the gradient in "
                    f"{symbol}, or use autograd on net.at()"
                )
        own = [symbol for symbol in present if symbol.name == name and not symbol.is_integer]
        if len(own) > 1:
            raise ModelError(f"the formula has {name} both as a matrix and as a scalar factor; use net.symbolic()")
        known = {key: symbol for each in self.backends for key, (symbol, _) in each.symbols.items()}
        if own:
            return own[0]
        if name in known:
            return known[name]
        if name not in self._params:
            raise ModelError(f"unknown parameter {name or variable!r}{suggest(name, [*self._params, *known])}")
        param = self._params[name]
        return MatrixSymbol(name, *param.size) if param.shape else scalar_symbol(param)

    def _require_own(self, symbols: frozenset[sympy.Expr]) -> None:
        """Refuse a symbol M_k from the legend of another law."""
        names = self.backends[0].names
        if foreign := [s for s in symbols if hasattr(s, "legend_key") and names.get(s.legend_key) != s.name]:
            raise ModelError(f"the formula has the {foreign[0]} of another law; take each formula to its own law")

    def gradient(self, formula: sympy.Expr, variable: Variable) -> sympy.Expr:
        formula = _checked_formula(formula)
        if formula.has(sympy.oo):
            raise ModelError("the formula is infinite, so it has no gradient")
        symbol = self._symbol(formula, variable)
        if isinstance(symbol, sympy.Symbol):
            return gradient_in_scalar(formula, symbol, self._structure.complex)
        return gradient_in_matrix(formula, symbol, self._params.get(symbol.name), self._structure.complex)

    def stationarity(self, formula: sympy.Expr, variable: Variable, power: sympy.Expr | None) -> sympy.Eq:
        x = self._symbol(_checked_formula(formula), variable)
        param, is_complex = self._params.get(x.name), self._structure.complex
        is_covariance = isinstance(x, HermitianSymbol) or (param is not None and param.kind != "free")
        if power is None and isinstance(x, sympy.Symbol):
            power = x if is_covariance else x * x.conjugate()
        elif power is None:
            power = sympy.Trace(x if is_covariance else x * (x.adjoint() if is_complex else x.T))
        name = "lambda'" if "lambda" in self._params else "lambda"
        left, right = (self.gradient(each, variable) for each in (formula, power))
        if is_covariance:
            left, right = left * x, right * x
        return sympy.Eq(left, sympy.Symbol(name, real=True) * right, evaluate=False)

    def evaluate(self, formula: sympy.Expr, params: ParamValues | None) -> np.ndarray | float:
        formula, given = _checked_formula(formula), by_name(params)
        given = {getattr(key, "name", key): value for key, value in given.items()}
        symbols, own, legend = symbols_in(formula), self._params, {s.name: x for s, x in self.legend.items()}
        self._require_own(symbols)
        known = {*own, *legend, *self._structure.derived, *self._structure.retired, *(s.name for s in symbols)}
        if unknown := [name for name in given if name not in known and not str(name).startswith("lambda")]:
            raise ModelError(f"unknown parameter {unknown[0]!r}{suggest(unknown[0], known)}")

        values = {s: self._value_of(s.name, given, own, legend) for s in symbols if not s.is_integer}
        sizes = self._sizes({s: x.shape for s, x in values.items() if s.is_Matrix}, symbols, given)
        if wrong := [s for s, x in values.items() if not s.is_Matrix and x.size != 1]:
            raise ModelError(f"{wrong[0]} is a scalar, but its value has shape {values[wrong[0]].shape}")
        with one_blas_thread(max(sizes.values()) < SMALL_MATRIX):
            result = FormulaEvaluator({s: x if s.is_Matrix else x[0, 0] for s, x in values.items()} | sizes)(formula)
        if not np.isfinite(getval(result)).all() and not formula.has(sympy.oo):
            raise ModelError("the formula has no finite value here")
        if not formula.is_Matrix:
            return as_number(result)
        return (result[:, 0] if formula.cols == 1 else result) * 1.0

    def _value_of(
        self, name: str, given: Mapping[str, object], params: Mapping[str, Param], legend: Mapping[str, Expr]
    ) -> np.ndarray:
        """Return the matrix for a parameter, a symbol of the legend, or any other symbol that the user gave a value."""
        if name in params:
            param, value = params[name], given.get(name)
            if getattr(value, "shape", None) == param.shape and self._structure.params.get(name) is param:
                return checked_value(self._structure, param, value)
            return _parameter_of_any_size(param, value)
        if name in given:
            array = as_floats(given[name], f"the value of {name!r}")
            return array if array.ndim == 2 else anp.reshape(array, (-1, 1))
        if name not in legend:
            raise ModelError(f"the symbol {name!r} has no value")
        values = {p.name: NUMERIC.parameter(p, given.get(p.name)) for p in params_of(legend[name])}
        return evaluate(legend[name], NUMERIC, values)

    def _sizes(
        self, shapes: Mapping[sympy.Expr, tuple[int, ...]], symbols: frozenset[sympy.Expr], given: Mapping[str, object]
    ) -> dict[sympy.Expr, int]:
        """Give each symbolic size a value, and refuse matrices whose shapes do not fit together."""
        found: dict[sympy.Expr, tuple[int, str]] = {sympy.S.One: (1, "a vector")}
        for symbol, shape in shapes.items():
            for size, n in zip(symbol.shape, shape):
                expected, source = found.setdefault(size, (int(size) if size.is_Integer else n, symbol.name))
                if n != expected:
                    raise ModelError(f"{symbol} has shape {shape}, but {source} makes {size} equal {expected}")
        sizes = {size: n for size, (n, _) in found.items()}
        for size in (s for s in symbols if s.is_integer and s not in sizes):
            sizes[size] = self._size_from_elsewhere(size, given)
        return sizes

    def _size_from_elsewhere(self, size: sympy.Expr, given: Mapping[str, object]) -> int:
        """Take a size from the value of a matrix outside the formula, or else from the network as it was built."""
        self.backends[0].name_all()
        for backend in self.backends:
            for name, (symbol, _) in backend.symbols.items():
                if name in given:
                    for side, n in zip(symbol.shape, np.shape(getval(given[name]))):
                        if side == size and n:
                            return n
        for backend in self.backends:
            if size in backend.dims:
                return backend.dims[size]
        raise ModelError(f"the size {size} has no value")


def _checked_formula(formula: object) -> sympy.Expr:
    """Return a SymPy expression for a formula or a plain number, and refuse anything else."""
    if isinstance(formula, int | float) and not math.isnan(formula):
        return sympy.Float(formula) if formula else sympy.S.Zero
    if not isinstance(formula, sympy.Expr):
        hint = "; take its lhs or its rhs" if isinstance(formula, sympy.Eq) else ""
        raise ModelError(f"expected a formula from net.formulas(), not {type(formula).__name__}{hint}")
    return formula


@lru_cache(256)
def symbols_in(formula: sympy.Expr) -> frozenset[sympy.Expr]:
    """Return the matrices, scalars and sizes in a formula. Each shared subexpression is visited once."""
    stack, seen = [formula], set()
    while stack:
        if (x := stack.pop()) not in seen:
            seen.add(x)
            stack += x.blocks if isinstance(x, sympy.BlockMatrix) else x.args
    return frozenset(x for x in seen if isinstance(x, sympy.MatrixSymbol | sympy.Symbol))


def _parameter_of_any_size(param: Param, value: object) -> np.ndarray:
    """Check a value as if the parameter had been declared with the value's size, and return it as a matrix."""
    shape = () if value is None else np.shape(getval(value))
    if not shape or shape in (param.shape, param.size) or math.prod(shape) == 0:
        return NUMERIC.parameter(param, value)
    if param.size == (1, 1) and math.prod(shape) > 1:
        raise ModelError(
            f"{param.name} was declared 1 x 1, which hides its transposes; build it with sizes of 2 or more"
        )
    resized = Param(
        param.name, shape * 2 if param.kind == "diagonal" and len(shape) == 1 else shape, complex=param.complex
    )
    resized.kind = param.kind
    if param.kind != "free" and resized.rows != resized.columns:
        raise ModelError(f"{param.name} is a covariance, but its value has shape {shape}")
    return NUMERIC.parameter(resized, value)
