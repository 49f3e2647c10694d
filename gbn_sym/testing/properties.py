"""Checks that compare the symbolic side, the numeric side and the closed form. A failure is an AssertionError."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import count, islice

import numpy as np

from gbn_sym._core.backends.field_backend import Rationals
from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import SingularError
from gbn_sym._core.expressions.expr import Constant, postorder
from gbn_sym._core.expressions.param import ParamValues, Shaped, by_name
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._front.api.bounds import fisher
from gbn_sym._front.api.check import check
from gbn_sym._front.api.network import Network
from gbn_sym._front.api.prove import implied_independences, prove_identifiability, prove_independence
from gbn_sym._numeric.fisher import slepian_bangs
from gbn_sym._numeric.fisher.fisher import Fisher

from .constraints import check_constraints
from .expectations import agree, expect, without_rounding_warnings
from .likelihoods import check_likelihood
from .reference import closed_form, moments_of, ordinary_values
from .strategies import Query
from .uniqueness import check_global

# For each change of variable u = f(t), the inverse t(u) and the derivative dt/du as a function of t.
_INVERSES: dict[str, tuple[Callable[[Fraction], float], Callable[[float], float]]] = {
    "exp": (math.log, lambda t: math.exp(-t)),
    "log": (math.exp, lambda t: t),
    "sqrt": (lambda u: float(u * u), lambda t: 2 * math.sqrt(t)),
}


def input_values(net: Network) -> dict[str, np.ndarray]:
    """Give each coordinate of the inputs a different whole number, so that a mix-up between them shows."""
    numbers = count(1)
    return {name: np.array(list(islice(numbers, net._structure.nodes[name].dim))) for name in net.inputs}


def check_recursion(net: Network, params: ParamValues | None = None) -> None:
    """Check the fast solver, the plain recursion and, for polynomial models, the exact one against the closed form.

    Args:
        net: the model.
        params: values by name, over those stored in the model.

    >>> import gbn_sym as gs
    >>> gs.testing.check_recursion(gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y"), {"b": 0.5})
    """
    inputs = input_values(net)
    mean, K = closed_form(net.do(inputs) if inputs else net, params)
    laws = {"the float": net.at(params), "the plain recursion's": net.at(params, backend=Numeric())}
    if all(expr.degree < math.inf for expr in net._structure.expressions.values()):
        values = {name: param.value for name, param in net.params.items()} | by_name(params)
        constants = [net.params[name].constant(values[name]) for name in net.params]
        constants += [e for e in postorder(net._structure.expressions.values()) if isinstance(e, Constant)]
        is_rational = not net.complex and all(constant.irrational is None for constant in constants)
        laws["the exact"] = net.at(params, backend=Rationals()) if is_rational else net.symbolic(values)
    for name, law in laws.items():
        agree(law.cov(), K, f"{name} K")
        agree(np.ravel(law.mean(given=inputs)), mean, f"{name} mean")


def require_closed_form(net: Network, params: ParamValues | None, query: Query) -> None:
    """Require `net.at` to match the closed form. Otherwise a check could pass on two answers that share a fault."""
    inputs, law = input_values(net), net.at(params)
    mean, K = closed_form(net.do(inputs) if inputs else net, params)
    agree(law.cov(), K, "K")
    agree(law.mean(given=inputs), mean, "the mean")
    every, known = net._structure.select(net.nodes), [*query[1], *query[2]]
    a, c = ([every.index(x) for x in net._structure.select(nodes)] for nodes in (query[0], known))
    if well_conditioned(K[np.ix_(c, c)], 1e-6):
        conditional = K[np.ix_(a, a)] - K[np.ix_(a, c)] @ np.linalg.solve(K[np.ix_(c, c)], K[np.ix_(c, a)])
        scale = max(1, abs(K[np.ix_(a, a)]).max())  # the subtraction loses digits in proportion to this
        agree(law.cov(query[0], known) / scale, conditional / scale, "the conditional covariance", 1e-7)


@without_rounding_warnings
def check_query(net: Network, params: ParamValues | None, query: Query, *, timeout: float = 10.0) -> str:
    """Check information identities at these values, and a proof of independence against the numbers.

    Args:
        net: the model.
        params: values by name, over those stored in the model.
        query: the two sides and the conditioning set.
        timeout: the seconds allowed for the proof.

    Returns:
        The proof's verdict.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> gs.testing.check_query(net, {"b": 0.5}, gs.testing.Query(["x"], ["y"], []))
    'dependent'
    """
    query = query._replace(given=[name for name in query[2] if name not in net.inputs])
    require_closed_form(net, params, query)
    law, (a, b, given) = net.at(params), query
    information = law.mutual_information(a, b, given)
    expect(information >= 0, f"the information {information} is negative")
    shrinkage = law.cov(a, given) - law.cov(a, [*given, *b])
    expect(np.linalg.eigvalsh(shrinkage)[0] >= -1e-9 * abs(law.cov(a)).max(), "conditioning enlarged a covariance")
    joint = law.cov([*a, *b, *given])
    if well_conditioned(joint, 1e-6):
        agree(information, _information(net, params, query), "the information", 1e-7)
        agree(law.mutual_information(b, a, given), information, "the information with its sides swapped", 1e-7)
        whole, part = law.mutual_information(a, [*b, *given]), law.mutual_information(a, given) if given else 0
        agree(part + information, whole, "the chain rule", 1e-7)
    proof = prove_independence(net, a, b, [*given, *net.inputs], timeout=timeout)
    if proof.certificate is None:
        return proof.verdict
    check(proof.certificate, net)
    if proof.caveat:  # floats cannot see what this verdict turns on
        return proof.verdict
    if proof.verdict == "dependent":
        witness = _values_at(net, proof.certificate["evidence"]["point"])
        expect(net.at(witness).mutual_information(a, b, given) > 0, f"{query} has no information at its witness")
        expect(
            net.at(witness).independence(a, b, given, tolerance=1e-14).rank, f"{query} is independent at its witness"
        )
    elif proof.claim and (proof.claim["scope"] != "almost all parameters" or well_conditioned(law.cov(given), 1e-6)):
        expect(information < 1e-12, f"{query} is proved independent, but has information {information}")
        if given and math.isfinite(through := law.mutual_information(a, given)):
            expect(law.mutual_information(a, b) <= through + 1e-9, "data processing fails")
    return proof.verdict


def _information(net: Network, params: ParamValues | None, query: Query) -> float:
    """Compute the conditional mutual information from four determinants of the closed form."""
    K, every = closed_form(net, params)[1], net._structure.select(net.nodes)

    def logdet(nodes: list[str]) -> float:
        index = np.array([every.index(c) for c in net._structure.select(nodes)], dtype=int)
        return np.linalg.slogdet(K[np.ix_(index, index)])[1]

    a, b, given = query
    total = logdet([*a, *given]) + logdet([*b, *given]) - logdet([*a, *b, *given]) - logdet(given)
    return total if net.complex else total / 2


def _values_at(net: Network, point: Mapping[str, str]) -> dict[str, Shaped]:
    """Convert a certificate's rational point to parameter values. It gives a phase as the tangent of half the angle."""
    coordinates = net._structure.coordinates
    phases = {name for name, function in sole_functions_of([net._structure]).items() if function == "phase"}
    angles = {label for name in phases for label in coordinates.params[name].labels}
    theta = [
        2 * math.atan(Fraction(point[a])) if a in angles else float(Fraction(point[a])) for a in coordinates.labels
    ]
    return coordinates.unpack(np.array(theta))


@without_rounding_warnings
def check_identifiability(net: Network, params: ParamValues | None = None, *, timeout: float = 10.0) -> str:
    """Check the Fisher matrix against differences of the closed form, and a proof against it.

    Each certified gauge must lie in the kernel of G here, and at a well-conditioned point the ranks must agree.

    Args:
        net: the model.
        params: values by name, over those stored in the model.
        timeout: the seconds allowed for the proof.

    Returns:
        The proof's verdict, or "nothing to identify".

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ a*x; y ~~ c*x + v*y; x ~~ 1*x")
    >>> gs.testing.check_identifiability(net, {"a": 0.5, "c": 0.3, "v": 2.0})
    'not identifiable'
    """
    structure = net._structure
    outcomes = structure.outcomes(structure.observed())
    if not outcomes or not structure.params:
        return "nothing to identify"
    proof = prove_identifiability(net, timeout=timeout)
    if proof.certificate is not None:
        check(proof.certificate, net)
    is_exact = structure.informative() != structure.observed()  # a constant node gives infinite information
    if is_exact or not well_conditioned(net.at(params).cov(outcomes), 1e-4):
        return proof.verdict
    G, theta = _fisher(net, params), structure.coordinates.pack(net.at(params)._values)
    if len(theta) <= 100:
        agree(G.matrix, _fisher_by_differences(net, theta), "the Fisher matrix", 1e-5)
    expect(G.rank <= proof.rank_bounds[1], f"the Fisher rank {G.rank} is above the proved {proof.rank_bounds[1]}")
    coordinate_values = dict(zip(G.names, theta))

    def value(name: str) -> float:
        function, _, x = name[:-1].partition("(")
        return (
            coordinate_values[name]
            if name in coordinate_values
            else getattr(math, function)(coordinate_values[x] if x in coordinate_values else Fraction(x))
        )

    # A certificate gives the rates and the values of exp(t), log(t) or sqrt(t) where that replaces a coordinate t.
    changes = {
        a: f for name, f in sole_functions_of([structure]).items() if f != "phase" for a in net.params[name].labels
    }
    scale = {a: _INVERSES[f][1](coordinate_values[a]) for a, f in changes.items() if a in coordinate_values}

    gauges = proof.certificate["evidence"]["gauges"] if proof.certificate else []
    for gauge in gauges:
        terms = {a: [Fraction(c) * math.prod(map(value, names)) for c, *names in x] for a, x in gauge["vector"].items()}
        terms = {a: [term * scale.get(a, 1) for term in each] for a, each in terms.items()}
        vector = np.array([float(sum(terms.get(a, [0]))) for a in G.names])
        size = max(abs(term) for each in terms.values() for term in each)
        expect(
            abs(G.matrix @ vector).max() <= 1e-8 * (1 + abs(G.matrix).max()) * size,
            "a gauge is not in the kernel",
        )
    if proof.certificate and proof.rank is not None and not proof.caveat:
        try:
            point = proof.certificate["evidence"]["point"]
            point = point | {a: str(_INVERSES[f][0](Fraction(point[a]))) for a, f in changes.items()}
            generic = _fisher(net, _values_at(net, point))
        except SingularError:
            return proof.verdict
        is_rank_clear = generic.rank >= proof.rank or proof.rank == 0 or generic.eigenvalues[-proof.rank] > 1e-9
        is_ill_conditioned = generic.rank and generic.eigenvalues[-generic.rank] < 1e-4 * generic.eigenvalues[-1]
        expect(
            generic.rank == proof.rank or (is_ill_conditioned and not is_rank_clear),
            f"the ranks differ: {generic.rank}, {proof.rank}",
        )
    return proof.verdict


def _fisher(net: Network, params: ParamValues | None) -> Fisher:
    """Compute the Fisher information, giving any inputs zero mean and unit covariance.

    The prover treats inputs as nodes with unit noise, and this choice has the same information.
    """
    structure = net._structure
    if not structure.inputs:
        return fisher(net, params)
    axes = np.eye(len(structure.inputs)) * math.sqrt(len(structure.inputs))
    columns = dict(zip(map(structure.label, structure.inputs), np.hstack([axes, -axes])))
    return slepian_bangs.fisher([Experiment(net)], params, inputs=columns)


def _fisher_by_differences(net: Network, theta: np.ndarray) -> np.ndarray:
    """Evaluate the Slepian-Bangs formula with central differences of the closed form as the derivatives."""
    structure, step = net._structure, 1e-6
    every = structure.select(net.nodes)
    index = [every.index(c) for c in structure.observed()]

    def moments(x: np.ndarray) -> np.ndarray:
        mean, K = moments_of(structure, structure.coordinates.matrices(x))
        return np.column_stack([K[np.ix_(index, index)], mean[index]])

    slopes = np.array([moments(theta + step * e) - moments(theta - step * e) for e in np.eye(len(theta))]) / (2 * step)
    solved = np.linalg.solve(moments(theta)[:, :-1], slopes)
    G = np.einsum("aij,bji->ab", solved[..., :-1], solved[..., :-1]) / 2 + slopes[..., -1].conj() @ solved[..., -1].T
    return G.real * (2 if net.complex else 1)


def cross_check(
    net: Network,
    params: ParamValues | None = None,
    queries: Iterable[Sequence[str | Iterable[str]]] | None = None,
    *,
    seed: int = 0,
    timeout: float = 10.0,
) -> dict[str, int]:
    """Run every check on one model.

    Args:
        net: the model.
        params: values by name. Parameters with no value get random ones.
        queries: triples (a, b, given). By default, some that the graph implies and some random ones.
        seed: for the random values and queries.
        timeout: the seconds allowed for each proof.

    Returns:
        How often each verdict was met.

    >>> import gbn_sym as gs
    >>> gs.testing.cross_check(gs.parse_model("dag { a -> b -> c }"), queries=[("a", "c", "b")])
    {'independent': 1, 'locally identifiable': 1}
    """
    rng, structure = random.Random(seed), net._structure
    stored = {name: p.value for name, p in net.params.items() if p.value is not None}
    values = {**ordinary_values(net, rng), **stored, **structure.bind(params)[1]}
    if queries is None:
        nodes = [name for name, node in structure.nodes.items() if not node.known]
        queries = list(islice((s for s in implied_independences(net, nodes) if s[0] in nodes and s[1] in nodes), 5))
        if len(nodes) > 1:
            for _ in range(10):
                first, second, *rest = rng.sample(nodes, rng.randint(2, min(5, len(nodes))))
                queries.append((first, second, rest))
    check_recursion(net, values)
    check_likelihood(net, values)
    check_constraints(net, values, timeout=timeout / 5)
    check_global(net, starts=5 if structure.coordinates.size <= 30 else 0, seed=seed, timeout=timeout / 5)
    lists = (Query(*([side] if isinstance(side, str) else list(side) for side in query)) for query in queries)
    verdicts = [check_query(net, values, query, timeout=timeout) for query in lists]
    return dict(Counter([*verdicts, check_identifiability(net, {k: values[k] for k in net.params}, timeout=timeout)]))
