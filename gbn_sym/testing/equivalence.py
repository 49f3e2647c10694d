"""Checks that ask one question in two ways through the public interface, and compare the answers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

import autograd
import autograd.numpy as anp
import numpy as np
import sympy

from gbn_sym._core.errors import GbnError, ModelError, SingularError
from gbn_sym._core.expressions.floats import generic_value
from gbn_sym._core.expressions.param import ParamValues, Shaped
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._front.api.network import Network
from gbn_sym._front.api.prove import prove_effect, prove_identifiability, prove_independence

from .equivalent_forms import EquivalentForm, equivalent_forms
from .expectations import agree, expect, without_rounding_warnings
from .properties import input_values, require_closed_form
from .strategies import Query

_Sides = tuple[list[Coordinate], list[Coordinate], list[Coordinate]]


def _values(net: Network, params: ParamValues | None) -> dict[str, object]:
    given = net._structure.bind(params)[1]
    return {name: given.get(name, param.value) for name, param in net.params.items()}


@without_rounding_warnings
def check_spellings(net: Network, params: ParamValues | None, query: Query, *, timeout: float = 10.0) -> dict[str, int]:
    """Check that a network and its spellings, which are equivalent ways to write it, give the same answers.

    The network is split into scalar nodes, renamed, partly fixed, saved and read back and, if it is complex, written
    as a real one. Each query, intervention and proof is tried on whole nodes, and again on single coordinates.

    Args:
        net: the model.
        params: values by name, over those stored in the model.
        query: the two sides and the conditioning set.
        timeout: the seconds allowed for each proof.

    Returns:
        How often each verdict was met, and under "compared" how many pairs of verdicts agreed.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> gs.testing.check_spellings(net, {"b": 0.5}, gs.testing.Query(["x"], ["y"], []))["dependent"]
    1
    """
    if net.inputs:
        raise ModelError(f"check_spellings takes a network without inputs; set {net.inputs[0]!r} with net.do")
    values, (a, b, given) = _values(net, params), map(net._structure.select, query)
    require_closed_form(net, values, query)
    questions = [(a, b, given)]
    if any(k for _, k in a + b + given):
        questions.append((a[:1], b[-1:], given[::2]))
    own = EquivalentForm("the model", net, values)
    numbers, verdicts = [_query_results(own, sides) for sides in questions], _verdicts(own, questions, timeout)
    counts = Counter(verdicts[key] for key in verdicts if key[0] != "parameter")
    for other in equivalent_forms(net, values):
        for sides, wanted in zip(questions, numbers):
            for what, found in _query_results(other, sides).items():
                agree(found, wanted[what], f"{what} in {other.name}", 1e-7)
        if other.labels is None:
            continue
        proved = _verdicts(other, questions, timeout)
        for (kind, subject), verdict in verdicts.items():
            theirs = proved.get((kind, other.labels(subject) if kind == "parameter" else subject))
            same = theirs == verdict or "unknown" in (theirs, verdict)
            expect(same, f"{kind} of {subject} is {verdict}, but in {other.name} it is {theirs}")
            if kind != "parameter" and "unknown" not in (theirs, verdict):
                counts["compared"] += 1
    return dict(counts)


def _query_results(form: EquivalentForm, sides: _Sides) -> dict[str, np.ndarray | float]:
    """Answer the numerical queries in one form. The results of a real form are converted back to complex numbers."""
    net, law = form.net, form.net.at(form.params)
    a, b, given = map(form.translate, sides)
    causes = form.translate(sides[0] + sides[2])
    settings = {c: 1 + k if k < len(sides[0] + sides[2]) else 0 for k, c in enumerate(causes)}
    intervened, counterfactual = net.do(settings).at(form.params), law.counterfactual(b, settings)

    def vector(x: np.ndarray) -> np.ndarray:
        return x[: len(x) // 2] + 1j * x[len(x) // 2 :] if form.doubled else x

    def edge(x: np.ndarray) -> np.ndarray:
        return vector(x[:, : x.shape[1] // 2]) if form.doubled else x

    def covariance(x: np.ndarray) -> np.ndarray:
        return 2 * edge(x) if form.doubled else x

    return {
        "the mean": vector(law.mean(a)),
        "the conditional covariance": covariance(law.cov(a, b + given)),
        "the information": math.exp(-law.mutual_information(a, b, given)),
        "the total effect": edge(law.effect(causes, b)),
        "the direct effect": edge(law.effect(causes, b, direct=True)),
        "the mean after an intervention": vector(intervened.mean(b)),
        "the covariance after an intervention": covariance(intervened.cov(b)),
        "the counterfactual mean": vector(counterfactual.mean),
        "the counterfactual covariance": covariance(counterfactual.cov),
    }


def _verdicts(form: EquivalentForm, questions: list[_Sides], timeout: float) -> dict[tuple[str, str], str]:
    """Run the proofs in one form, and return each verdict under its kind and its subject."""
    net, verdicts = form.net, {}
    for sides in questions:
        a, b, given = map(form.translate, sides)
        verdicts["independence", str(sides)] = prove_independence(net, a, b, given, timeout=timeout).verdict
    if net.params and net._structure.informative():
        a, b, given = map(form.translate, questions[-1])
        verdicts["the effect", str(questions[-1])] = prove_effect(
            net, a + given, b, means=True, timeout=timeout
        ).verdict
        proof = prove_identifiability(net, means=True, timeout=timeout)
        verdicts["identifiability", "the model"] = proof.verdict
        verdicts |= {("parameter", label): verdict for label, verdict in proof.parameters.items()}
    return verdicts


def check_derivatives(net: Network, params: ParamValues | None, query: Query) -> dict[str, int]:
    """Check each query's gradient in each parameter against one-sided differences, also where a covariance is singular.

    Args:
        net: the model.
        params: values by name, over those stored in the model.
        query: the two sides and the conditioning set.

    Returns:
        How many derivatives were "right", and how many "refused" with `gs.SingularError`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> gs.testing.check_derivatives(net, {"b": 0.5}, gs.testing.Query(["x"], ["y"], []))
    {'right': 4}
    """
    values, (a, b, given) = _values(net, params), query
    require_closed_form(net, values, query)
    draw = net.at(values).sample(1, seed=0, inputs=input_values(net) or None)
    evidence = {(name, k): draw[name][0, k] for name, k in net._structure.select([*b, *given, *net.inputs])}
    queries: dict[str, Callable[[Law], np.ndarray | float]] = {
        "information": lambda law: law.mutual_information(a, b, given),
        "entropy": lambda law: law.entropy(a, given),
        "covariance": lambda law: law.cov([*a, *given], [*b, *given]),
        "mean": lambda law: law.mean(a, evidence),
    }

    def along(what: str, name: str, direction: Shaped, step: float) -> float:
        """Take a step in one parameter, and reduce the query's answer to a real number that depends on every entry."""
        result = anp.ravel(queries[what](net.at(values | {name: np.asarray(values[name]) + step * direction})))
        weights = np.cos(1 + np.arange(len(result)))
        if result.dtype.kind == "c":
            return anp.sum(anp.real(result * weights * (1 + 1j)))
        return anp.sum(result * weights)

    counts = Counter[str]()
    for name, param in net.params.items():
        scale = abs(param.constant(values[name]).data).max() or 1
        direction = param.shaped(scale * generic_value(param))  # a covariance stays semidefinite this way
        for what in queries:
            subject = f"the derivative of the {what} in {name!r}"
            if outcome := _compare_slope(partial(along, what, name, direction), subject):
                counts[outcome] += 1
    return dict(counts)


def _compare_slope(along: Callable[[float], float], what: str) -> str | None:
    """Compare autograd's derivative at zero with forward differences of several step sizes.

    Returns "right", "refused" if the derivative raises `gs.SingularError`, or None if the function has no value there.
    """
    steps = (1e-1, 1e-4, 1e-6, 1e-8, 1e-11)  # the large step detects evidence that is possible only at this point
    try:
        start = along(0.0)
        differences = np.array([(along(step) - start) / step for step in steps]) if np.isfinite(start) else None
    except GbnError:  # there is no value here, or none a step away
        return None
    try:
        slope = autograd.grad(lambda step: along(step) + 0 * step)(0.0)
    except SingularError:
        return "refused"
    right = differences is not None and abs(differences - slope).min() <= 1e-4 * max(1, abs(slope), abs(start))
    expect(right, f"{what} is {slope}, but one-sided differences give {differences}")
    return "right"


def check_symbolic(net: Network, params: ParamValues | None, query: Query) -> None:
    """Check `net.symbolic` against `net.at`, at values that may be algebraic or complex SymPy numbers.

    The covariance is also taken in symbols of the user's own, complex where the parameter is, and then evaluated.

    Args:
        net: the model.
        params: values by name, over those stored in the model.
        query: the two sides and the conditioning set.

    >>> import gbn_sym as gs
    >>> import sympy
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> gs.testing.check_symbolic(net, {"b": sympy.sqrt(2)}, gs.testing.Query(["x"], ["y"], []))
    """
    values, (a, b, given) = _values(net, params), query
    require_closed_form(net, values, query)
    exact, law = net.symbolic(values), net.at(values)
    agree(exact.cov(a, [*b, *given]).evalf(30), law.cov(a, [*b, *given]), "the symbolic conditional covariance", 1e-7)
    inputs = input_values(net)
    agree(np.ravel(exact.mean(a, inputs).evalf(30)), law.mean(a, inputs), "the symbolic mean")
    found, wanted = (complex(sympy.N(each.mutual_information(a, b, given), 30)) for each in (exact, law))
    expect(found == wanted or abs(found - wanted) < 1e-7, f"the symbolic information is {found}, not {wanted}")
    symbols, point = dict(values), dict[sympy.Symbol, complex]()
    for name, param in net.params.items():
        if param.kind == "free":
            symbols[name] = array = sympy.symarray(name, param.size, **{"complex" if param.complex else "real": True})
            point.update(zip(array.flat, param.constant(values[name]).data.flat))
    agree(_at(net.symbolic(symbols).cov([*a, *b]), point), law.cov([*a, *b]), "the covariance in the user's symbols")


def _at(matrix: sympy.Matrix, point: Mapping[sympy.Symbol, complex]) -> sympy.Matrix:
    numbers = {symbol: sympy.Float(x.real) + sympy.I * sympy.Float(x.imag) for symbol, x in point.items()}
    return matrix.xreplace(numbers).evalf()
