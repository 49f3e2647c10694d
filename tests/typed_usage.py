"""A user's script, which must run and type-check."""

import functools
from typing import assert_type

import numpy as np

import gbn_sym as gs

net = gs.Network()
T, r = gs.Param("T", (2, 2), value=[[0.4, -0.6], [0.2, 0.6]]), gs.Covariance("r", value=0.5)
net.add_node("x", 2, noise=1)
net.add_node("y", 2, {"x": np.eye(2) @ T}, noise=r)
net.add_node("z", parents={"y": gs.matrix([[1, 0.5]])}, noise=1)
assert_type(T @ T.T + 2 * T, gs.Expr)
assert_type(net.fix({"r": 1}).do({"x": [1, 2]}), gs.Network)

values = {"r": 0.5}
law = assert_type(net.at(values), gs.NumericLaw)
assert_type(law.cov("y", given="x"), np.ndarray)
assert_type(law.mean(["x", "z"], {"y": [1, 2]}), np.ndarray)
assert_type(law.mutual_information("x", "y"), float)
assert_type(law.independence("x", "z", "y"), gs.Independence)
data = assert_type(law.sample(200, seed=0), dict[str, np.ndarray])
assert_type(law.predict(data).mean["x"], np.ndarray)
assert_type(law.loglik(data), float)
assert isinstance(law, gs.Law) and isinstance(net.symbolic(), gs.Law)
assert_type(net.formulas(), gs.FormulaLaw)

fit = assert_type(gs.fit(net, data), gs.Fit)
assert_type(fit.loglik, float)
assert_type(fit.converged, bool)
assert_type(fit.notes, list[str])
assert_type(fit.optima, list[gs.Optimum])
assert_type(fit.effect("x", "z"), gs.Estimate)
assert_type(fit.law, gs.NumericLaw)
assert_type(gs.fisher(net, fit.params), gs.Fisher)
assert_type(fit.fisher.matrix, np.ndarray)
assert_type(gs.moments(net, data), gs.Moments)
assert_type(gs.test_independences(net, data).tests, list[gs.IndependenceTest])
assert_type(gs.monte_carlo(net, n=100, trials=2, progress=False), gs.Study)
assert_type(gs.select_sensors(net, None, ["x", "y", "z"], 2), gs.Selection)
assert_type(gs.maximize_information(net, "x", "y", over="T", power=1), gs.Design)

proof = assert_type(gs.prove_identifiability(net), gs.IdentifiabilityProof)
assert_type(proof.parameters["T"], str)
assert_type(proof.rank, int | None)
assert_type(proof.certificate, gs.Certificate | None)
assert_type(gs.check(proof, net), gs.Claim)
assert_type(next(gs.implied_independences(net)), gs.Statement)
assert_type(gs.prove_all([functools.partial(gs.prove_independence, net, "x", "z")]), list[gs.IndependenceProof])
assert_type(gs.minimal_sensors(net, net.observed), gs.SensorSet)
