"""Ranks that need the moments counted sharply, and gauges of large models. The answers are by hand."""

import json
from pathlib import Path

import pytest
import zoo

import gbn_sym as gs
from gbn_sym._front.api.prove import _setting
from gbn_sym._symbolic.local_identifiability.identifiability import prove


def without_gauges(net, patterns=None):
    proof = prove(_setting(net, None, patterns, None), None, 60, explain=False)
    assert not proof.gauges and gs.check(proof, net)["rank"] == list(proof.rank_bounds)
    return proof


@pytest.mark.parametrize(
    ("options", "rank"), [({"hidden": True}, 16), ({"gain": True}, 32 + 16), ({"noise": "full"}, 32 + 16)]
)
def test_a_hermitian_block_counts_once_and_a_constant_one_not_at_all(options, rank):
    assert without_gauges(zoo.complex_relay(4, **options)).rank == rank


def test_counting_with_patterns_means_and_inputs():
    net = gs.Network(complex=True)
    net.add_node("x", noise=1)
    net.add_node("h", 2, ["x"], hidden=True, offset=gs.Param("c", 2, complex=True))
    for name in "ab":
        net.add_node(name, 1, ["h"])
    assert without_gauges(net, [["x", "a"], ["a", "b"]]).rank == 2 + 2 * 2 + 2 * 2  # variances, covariances, means
    net = gs.Network()
    net.add_input("u", 3)
    net.add_node("h", 2, ["u"], hidden=True)
    net.add_node("y", 1, ["h"])
    assert without_gauges(net).rank == 3 + 1


def test_a_released_claim_with_the_plain_count_still_checks():
    lines = (Path(__file__).parents[1] / "released" / "certificates-1-opaque.jsonl").read_text().splitlines()
    certificate = json.loads(lines[2])
    assert gs.check(certificate)["rank"] == [4, 7]
    for high in (5, 3):
        certificate["claim"]["rank"] = [4, high]
        with pytest.raises(gs.InvalidCertificate):
            gs.check(certificate)


@pytest.mark.parametrize("shape", [(50, 6), (30, 10, False)])
def test_one_unscaled_factor_among_300_variables(shape):
    proof = gs.prove_identifiability(zoo.unscaled_sem(*shape))
    assert (proof.nullity, proof.repair, proof.parameters["y0_0~~y0_0"]) == (1, ["f0=~y0_0"], "locally identifiable")


def test_the_rotations_of_a_large_exploratory_model():
    proof = gs.prove_identifiability(zoo.factor_model(100, 5))
    assert (proof.nullity, len(proof.gauges), proof.parameters["Psi"]) == (10, 10, "locally identifiable")
