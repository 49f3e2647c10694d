"""Two spellings of one question: run on the package, and shown to catch planted faults."""

from collections import Counter

import autograd.numpy as anp
import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model import saving as spec
from gbn_sym._numeric.queries.dense_law import DenseLaw
from gbn_sym._numeric.queries.numeric_law import NumericLaw
from gbn_sym._symbolic.rings import atoms
from gbn_sym._symbolic.rings.expression_field import ExpressionField


def tally(check, examples, **features):
    counts = Counter()

    @settings(max_examples=examples, phases=[Phase.generate])
    @given(testing.cases(**features))
    def run(case):
        counts.update(check(*case) or {})

    run()
    return counts


def spellings(*case):
    return testing.check_spellings(*case, timeout=2)


@pytest.mark.parametrize("is_complex", [False, True])
def test_every_spelling_gives_the_same_answers(is_complex, examples):
    counts = tally(spellings, examples // 3, max_nodes=3, complex=is_complex)
    decided = [counts[v] for v in ("independent", "dependent", "locally identifiable", "not identifiable")]
    assert min(decided) > 0 and counts["unknown"] < 0.2 * sum(decided) and counts["compared"] > 2 * sum(decided)


@pytest.mark.parametrize("is_complex", [False, True])
def test_derivatives_on_the_boundary_are_right_or_refused(is_complex, examples):
    counts = tally(testing.check_derivatives, examples, max_nodes=4, complex=is_complex, boundary=True)
    assert counts["right"] > 10 * counts["refused"] > 0


@pytest.mark.parametrize("is_complex", [False, True])
def test_symbolic_equals_at_for_algebraic_values(is_complex, examples):
    tally(testing.check_symbolic, examples // 2, max_nodes=3, complex=is_complex, algebraic=True)


def hold_whole_nodes(patch):
    intervened = Law._intervened
    patch.setattr(
        Law, "_intervened", lambda law, causes: intervened(law, law._structure.select([n for n, _ in causes]))
    )


def save_without_conjugates(patch):
    step = spec._read_step
    patch.setattr(
        spec,
        "_read_step",
        lambda item, table, *rest: table[item["args"][0]] if item["op"] == "conj" else step(item, table, *rest),
    )


def drop_what_is_determined(patch):
    patch.setattr(NumericLaw, "mutual_information", DenseLaw.mutual_information)


def trust_the_atoms(patch):
    patch.setattr(ExpressionField, "vanishes", lambda field, polynomial: not polynomial)


def take_symbols_as_real(patch):
    conjugate = atoms.conjugate
    patch.setattr(atoms, "conjugate", lambda atom, real: atom if atom.is_Symbol else conjugate(atom, real))


def link(edge, noise=0, is_complex=False):
    net = gs.Network(complex=is_complex)
    net.add_node("x", 2, noise=gs.Covariance("Q", 2, value=np.eye(2)))
    net.add_node("y", 2, {"x": edge}, noise)
    return net


def mediated():
    net = link(gs.Param("H", (2, 2), value=[[1, 2], [3, 4]]), 1)
    net.add_node("z", 1, {"y": [1, 1]}, 1)
    return net


ROOTS = [[sympy.sqrt(2), sympy.sqrt(6)], [1, sympy.sqrt(3)]]
FREE, COMPLEX = gs.Param("H", (2, 2)), gs.Param("H", (2, 2), complex=True, value=[[1j, 0], [1, 2]])
QUERY = testing.Query(["x"], ["y"], [])


@pytest.mark.parametrize(
    ("plant", "check", "case"),
    [
        (hold_whole_nodes, spellings, (mediated(), None, testing.Query(["x"], ["z"], ["y"]))),
        (save_without_conjugates, spellings, (link(COMPLEX.H, 1, True), None, QUERY)),
        (drop_what_is_determined, testing.check_derivatives, (link(1, 1), {"Q": np.diag([1.0, 0])}, QUERY)),
        (trust_the_atoms, testing.check_symbolic, (link(FREE), {"H": ROOTS}, QUERY)),
        (take_symbols_as_real, testing.check_symbolic, (link(COMPLEX, 1, True), None, QUERY)),
    ],
)
def test_planted_faults_are_caught(plant, check, case, monkeypatch):
    check(*case)
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        check(*case)


def test_functions_and_phases_have_spellings_too():
    net = link(gs.diag(gs.phase(gs.Param("t", 2, value=[1, 2]))), 1, True)
    net.add_node("z", 1, {"y": gs.Function(anp.tanh, gs.Param("w", (1, 2), value=[1, 0.5]))}, 1)
    assert testing.check_spellings(net, None, testing.Query(["x"], ["z"], ["y"]))["independent"] == 1


@pytest.mark.parametrize("noise", [1e-5, 1e-13])
def test_derivatives_are_checked_in_any_units(noise):
    net = link(noise**0.5, gs.Covariance("N", value=noise))
    assert testing.check_derivatives(net, None, QUERY) == {"right": 8}
