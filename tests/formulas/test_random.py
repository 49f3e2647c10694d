"""Each formula and gradient, derived at one size and evaluated at another, against the numeric law and autograd."""

import functools
import random
import warnings

import autograd
import numpy as np
import pytest
from channels import values_of
from numpy.testing import assert_allclose

import gbn_sym as gs


def random_network(seed, sizes):
    """The same network for each seed, with nodes in two classes of size."""
    rng, Param, Covariance = random.Random(seed), functools.cache(gs.Param), functools.cache(gs.Covariance)
    is_complex, names = rng.random() < 0.5, list("abcde")[: rng.randint(3, 5)]
    net, kinds = gs.Network(complex=is_complex), {name: rng.randrange(2) for name in names}

    def matrix(m, n):
        k = rng.randrange(3)
        return Param(f"A{m}{n}{k}", (sizes[m], sizes[n]), complex=is_complex and k > 0)

    def edge(m, n):
        scalar = Param("g", complex=is_complex)
        forms = [lambda: matrix(m, n)] * 4 + [
            lambda: matrix(n, m).H,
            lambda: matrix(n, m).T,
            lambda: scalar * matrix(m, n),
        ]
        forms += [lambda: matrix(m, 0) @ matrix(0, n) - 0.5 * matrix(m, n)] + [lambda: 1] * (m == n)
        return rng.choice(forms)()

    for k, name in enumerate(names):
        m, style = kinds[name], rng.randrange(6)
        parents = {parent: edge(m, kinds[parent]) for parent in names[:k] if rng.random() < 0.55}
        shared = Covariance(f"S{m}{style}", sizes[m], diagonal=style == 2, complex=is_complex and style > 2)
        noise = {0: 0 if parents else 2, 1: Covariance("v")}.get(style, shared)
        offset = Param(f"c{m}", sizes[m]) if rng.random() < 0.3 else None
        net.add_node(name, sizes[m], parents, noise, offset=offset)
        if style > 1 and k and rng.random() < 0.2:
            net.correlate(name, names[0], 0.02 * Param(f"W{name}", (sizes[m], sizes[kinds[names[0]]])))
    a, b, *rest = rng.sample(names, len(names))
    sides = {name: rng.choice("abggn") for name in rest} | {a: "a", b: "b"}
    return net, [[name for name in names if sides[name] == side] for side in "abg"]


def has_noise(net):
    return not any(node.noise.is_zero for node in net._structure.nodes.values())


def pair(seed):
    """With a noiseless node, the sizes decide which determinants exist, so they stay, as when no matrix shows one."""
    sizes = np.random.default_rng(seed).integers(2, 5, 2).tolist()
    net, query = random_network(seed, sizes)
    values = values_of(net, seed) | ({"v": 0.7} if "v" in net.params else {})
    shown = {name for pair, x in net.edges.items() if x.params for name in pair}
    shown |= {name for name, node in net._structure.nodes.items() if isinstance(node.noise, gs.Param)}
    other = random_network(seed, [2, 2])[0] if has_noise(net) and len(shown) == len(net.nodes) else net
    return net, other.formulas(), values, query


@pytest.mark.parametrize("batch", range(6))
def test_formulas_have_the_values_of_the_numeric_law(batch, examples):
    compared = 0
    for seed in range(batch * examples // 2, (batch + 1) * examples // 2):
        net, formulas, values, (a, b, given) = pair(seed)
        law, draw = net.at(values), net.at(values).sample(1, seed)
        facts = {name: draw[name][0] for name in b + given}
        queries = [
            ("cov", a + given[:1], b + given),
            ("mutual_information", a, b, given),
            ("entropy", a, b + given),
            ("mse", a, b),
            ("effect", a, b),
            ("total_correlation", [a, b, *given]),
            ("directed_information", [a[0], b[0]], given[:2]) if given[1:] else ("entropy", b),
        ]
        for method, *args in queries:
            with warnings.catch_warnings():
                warnings.simplefilter("error", UserWarning)
                try:
                    formula = getattr(formulas, method)(*args)
                except (gs.SingularError, UserWarning):
                    assert not has_noise(net)
                    continue
            found, expected = formulas.evaluate(formula, values), getattr(law, method)(*args)
            assert_allclose(np.ravel(found), np.ravel(expected), 1e-6, 1e-7, err_msg=f"{seed} {method}")
            compared += 1
        if has_noise(net):
            mean = formulas.mean(a + given[:1], {name: name for name in facts})
            found = formulas.evaluate(
                mean, values | {s.name: facts[s.name] for s in mean.free_symbols if s.name in facts}
            )
            assert_allclose(found, law.mean(a + given[:1], facts), 1e-6, 1e-8, err_msg=str(seed))
    assert compared > 2.5 * examples


@pytest.mark.parametrize("batch", range(6))
def test_gradients_are_autograds(batch, examples):
    compared = 0
    for seed in range(batch * examples // 4, (batch + 1) * examples // 4):
        net, formulas, values, (a, b, given) = pair(seed)
        method, *args = [("mutual_information", a, b, given), ("entropy", a, b), ("mse", a, b + given)][seed % 3]
        if not has_noise(net) and method != "mutual_information":
            continue
        try:
            formula = getattr(formulas, method)(*args)
            slopes = autograd.grad(lambda x: getattr(net.at(x), method)(*args) + 0.0)(values)  # noqa: B023
        except gs.SingularError:
            continue
        for name, param in net.params.items():
            expected = np.conj(slopes[name]) / (2 if param.complex and param.kind == "free" else 1)
            found = formulas.evaluate(formulas.gradient(formula, name), values)
            assert_allclose(np.ravel(found), np.ravel(expected), 1e-5, 1e-7, err_msg=f"{seed} {name}")
            compared += bool(np.any(found))
    assert compared > examples / 3


def test_many_given_nodes_take_a_block_inverse():
    net = gs.models.chain(6)
    formulas, T = net.formulas(), net.params["T"].value
    for method, *args in (("mutual_information", "x1", net.observed), ("mse", "x2", net.observed)):
        formula = getattr(formulas, method)(*args)
        expected = autograd.grad(lambda T: getattr(net.at({"T": T}), method)(*args))(T)  # noqa: B023
        assert_allclose(formulas.evaluate(formulas.gradient(formula, "T")), expected, 1e-8)
        assert_allclose(autograd.grad(lambda T: formulas.evaluate(formula, {"T": T}))(T), expected, 1e-8)  # noqa: B023


@pytest.mark.parametrize("batch", range(2))
def test_large_blocks_agree_with_the_plain_recursion(batch, examples, monkeypatch):
    from gbn_sym._numeric.queries import numeric_law

    taken, inner = [], numeric_law.block_information
    monkeypatch.setattr(numeric_law, "block_information", lambda *args: taken.append(x := inner(*args)) or x)
    for seed in range(batch * examples // 2, (batch + 1) * examples // 2):
        net, query = random_network(seed, [8, 9])
        values, plain = values_of(net, seed) | ({"v": 0.7} if "v" in net.params else {}), gs.backends.Numeric()
        if has_noise(net):
            found, expected = (
                autograd.value_and_grad(lambda x: net.at(x, backend=backend).mutual_information(*query) + 0.0)(values)  # noqa: B023
                for backend in (None, plain)
            )
            assert found[0] == pytest.approx(expected[0], abs=1e-8)
            for name in values:
                assert_allclose(found[1][name], expected[1][name], 1e-6, 1e-8, err_msg=f"{seed} {name}")
    assert sum(x is not None for x in taken) > examples / 8


def test_large_blocks_have_derivatives_of_every_kind():
    net = gs.Network()
    net.add_node("x", 8, noise=1)
    net.add_node("y", 8, {"x": gs.Param("H", (8, 8))}, 1)

    def information(t):
        return net.at({"H": t * np.eye(8)}).mutual_information("x", "y")

    assert autograd.make_jvp(information)(2.0)(1.0) == pytest.approx((4 * np.log(5), 16 / 5))
    assert autograd.grad(autograd.grad(information))(2.0) == pytest.approx(8 * (1 - 4) / 25)


def test_a_batch_is_a_loop_over_its_draws(examples):
    for seed in range(examples):
        net, _, values, (a, b, given) = pair(seed)
        if not (drawn := list(values)[::2]):
            continue
        each = [values | {name: x for name, x in values_of(net, k).items() if name in drawn} for k in range(3)]
        draws = {name: np.array([own[name] for own in each]) for name in drawn}
        batch = net.batch(draws, {name: x for name, x in values.items() if name not in drawn})
        facts = {b[0]: np.ones(net.dims[b[0]])} if has_noise(net) else {}
        for method, *args in (
            ("mutual_information", a, b, given),
            ("cov", a, b),
            ("mse", a, given),
            ("mean", a, facts),
        ):
            expected = [getattr(net.at(own), method)(*args) for own in each]
            assert_allclose(getattr(batch, method)(*args), expected, 1e-6, 1e-7, err_msg=f"{seed} {method}")
