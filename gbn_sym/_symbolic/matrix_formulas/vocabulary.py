"""What the symbols of a law's formulas stand for: their gradients and their values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias

import autograd.numpy as anp
import numpy as np
import sympy
from autograd.tracer import getval

from gbn_sym._core.backends.numeric import Numeric, as_floats
from gbn_sym._core.errors import ModelError, suggest
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Param, ParamValues, by_name, params_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.parallel import SMALL_MATRIX, one_blas_thread
from gbn_sym._numeric.parametrisation.values import checked_value

from .formulas import Formulas, scalar_symbol
from .gradient import gradient_in_matrix, gradient_in_scalar
from .polynomial import HermitianSymbol, MatrixSymbol
from .values import FormulaValues, as_number

Variable: TypeAlias = "str | Param | sympy.MatrixSymbol | sympy.Symbol"
_NUMERIC = Numeric()


class Vocabulary:
    """A divergence adds the backend that it shares with the other law."""

    def __init__(self, backend: Formulas, structure: Structure) -> None:
        self.backends, self._structure = [backend], structure

    @property
    def legend(self) -> dict[sympy.MatrixSymbol, Expr]:
        return {s: x for each in self.backends for s, x in each.symbols.values() if not isinstance(x, Param)}

    @property
    def _params(self) -> dict[str, Param]:
        return {name: param for each in self.backends for name, param in each.params.items()}

    def _symbol(self, formula: sympy.Expr, variable: Variable) -> sympy.MatrixSymbol | sympy.Symbol:
        name, present = variable if isinstance(variable, str) else getattr(variable, "name", ""), symbols_in(formula)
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
        if own or name in known:
            return own[0] if own else known[name]
        if name not in self._params:
            raise ModelError(f"unknown parameter {name or variable!r}{suggest(name, [*self._params, *known])}")
        param = self._params[name]
        return MatrixSymbol(name, *param.size) if param.shape else scalar_symbol(param)

    def _require_own(self, symbols: frozenset[sympy.Expr]) -> None:
        names = self.backends[0].names
        if foreign := [s for s in symbols if hasattr(s, "legend_key") and names.get(s.legend_key) != s.name]:
            raise ModelError(f"the formula has the {foreign[0]} of another law; take each formula to its own law")

    def gradient(self, formula: sympy.Expr, variable: Variable) -> sympy.Expr:
        formula = _checked(formula)
        if formula.has(sympy.oo):
            raise ModelError("the formula is infinite, so it has no gradient")
        symbol = self._symbol(formula, variable)
        if isinstance(symbol, sympy.Symbol):
            return gradient_in_scalar(formula, symbol, self._structure.complex)
        return gradient_in_matrix(formula, symbol, self._params.get(symbol.name), self._structure.complex)

    def stationarity(self, formula: sympy.Expr, variable: Variable, power: sympy.Expr | None) -> sympy.Eq:
        x = self._symbol(_checked(formula), variable)
        param, is_complex = self._params.get(x.name), self._structure.complex
        is_covariance = isinstance(x, HermitianSymbol) or (param is not None and param.kind != "free")
        if power is None and isinstance(x, sympy.Symbol):
            power = x if is_covariance else x * x.conjugate()
        elif power is None:
            power = sympy.Trace(x if is_covariance else x * (x.adjoint() if is_complex else x.T))
        name = "lambda" + "'" * ("lambda" in self._params)
        left, right = (self.gradient(each, variable) for each in (formula, power))
        if is_covariance:
            left, right = left * x, right * x
        return sympy.Eq(left, sympy.Symbol(name, real=True) * right, evaluate=False)

    def evaluate(self, formula: sympy.Expr, params: ParamValues | None) -> np.ndarray | float:
        formula, given = _checked(formula), by_name(params)
        given = {getattr(key, "name", key): value for key, value in given.items()}
        symbols, own, legend = symbols_in(formula), self._params, {s.name: x for s, x in self.legend.items()}
        self._require_own(symbols)
        known = {*own, *legend, *self._structure.derived, *self._structure.retired, *(s.name for s in symbols)}
        if unknown := [name for name in given if name not in known and not str(name).startswith("lambda")]:
            raise ModelError(f"unknown parameter {unknown[0]!r}{suggest(unknown[0], known)}")

        def matrix(name: str) -> np.ndarray:
            if name in own:
                param, value = own[name], given.get(name)
                is_usual = getattr(value, "shape", None) == param.shape and self._structure.params.get(name) is param
                return checked_value(self._structure, param, value) if is_usual else _parameter(param, value)
            if name in given:
                value = as_floats(given[name], f"the value of {name!r}")
                return value if value.ndim == 2 else anp.reshape(value, (-1, 1))
            if name not in legend:
                raise ModelError(f"the symbol {name!r} has no value")
            values = {p.name: _NUMERIC.parameter(p, given.get(p.name)) for p in params_of(legend[name])}
            return evaluate(legend[name], _NUMERIC, values)

        values = {s: matrix(s.name) for s in symbols if not s.is_integer}
        sizes = self._sizes({s: x.shape for s, x in values.items() if s.is_Matrix}, symbols, given)
        if wrong := [s for s, x in values.items() if not s.is_Matrix and x.size != 1]:
            raise ModelError(f"{wrong[0]} is a scalar, but its value has shape {values[wrong[0]].shape}")
        with one_blas_thread(max(sizes.values()) < SMALL_MATRIX):
            result = FormulaValues({s: x if s.is_Matrix else x[0, 0] for s, x in values.items()} | sizes)(formula)
        if not np.isfinite(getval(result)).all() and not formula.has(sympy.oo):
            raise ModelError("the formula has no finite value here")
        if not formula.is_Matrix:
            return as_number(result)
        return (result[:, 0] if formula.cols == 1 else result) * 1.0

    def _sizes(
        self, shapes: Mapping[sympy.Expr, tuple[int, ...]], symbols: frozenset[sympy.Expr], given: Mapping[str, object]
    ) -> dict[sympy.Expr, int]:
        """From the formula's matrices, or else from the other values, or else as the network was built."""
        found: dict[sympy.Expr, tuple[int, str]] = {sympy.S.One: (1, "a vector")}
        for symbol, shape in shapes.items():
            for size, n in zip(symbol.shape, shape):
                if (earlier := found.setdefault(size, (int(size) if size.is_Integer else n, symbol.name)))[0] != n:
                    raise ModelError(f"{symbol} has shape {shape}, but {earlier[1]} makes {size} equal {earlier[0]}")
        sizes = {size: n for size, (n, _) in found.items()}
        for size in (s for s in symbols if s.is_integer and s not in sizes):
            self.backends[0].name_all()
            others = (pair for each in self.backends for pair in each.symbols.items() if pair[0] in given)
            shown = (
                n for name, (s, _) in others for side, n in zip(s.shape, np.shape(getval(given[name]))) if side == size
            )
            built = (each.dims[size] for each in self.backends if size in each.dims)
            if (known := next(shown, None) or next(built, None)) is None:
                raise ModelError(f"the size {size} has no value")
            sizes[size] = known
        return sizes


def _checked(formula: object) -> sympy.Expr:
    if isinstance(formula, int | float) and not math.isnan(formula):
        return sympy.Float(formula) if formula else sympy.S.Zero
    if not isinstance(formula, sympy.Expr):
        hint = "; take its lhs or its rhs" if isinstance(formula, sympy.Eq) else ""
        raise ModelError(f"expected a formula from net.formulas(), not {type(formula).__name__}{hint}")
    return formula


@lru_cache(256)
def symbols_in(formula: sympy.Expr) -> frozenset[sympy.Expr]:
    """Its matrices, scalars and sizes. Each shared part is visited once."""
    stack, seen = [formula], set()
    while stack:
        if (x := stack.pop()) not in seen:
            seen.add(x)
            stack += x.blocks if isinstance(x, sympy.BlockMatrix) else x.args
    return frozenset(x for x in seen if isinstance(x, sympy.MatrixSymbol | sympy.Symbol))


def _parameter(param: Param, value: object) -> np.ndarray:
    """Checked as the parameter would be if it had been declared with this size."""
    shape = () if value is None else np.shape(getval(value))
    if not shape or shape in (param.shape, param.size) or math.prod(shape) == 0:
        return _NUMERIC.parameter(param, value)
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
    return _NUMERIC.parameter(resized, value)
