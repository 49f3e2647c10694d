"""Printing a fit runs no prover, and still tells of the twins that need none."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

import gbn_sym as gs

PRINTED_FITS = """
import sys
import numpy as np, pandas as pd, gbn_sym as gs

rng = np.random.default_rng(0)
scores = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 300)
table = pd.DataFrame(np.repeat(scores, 3, axis=1) + rng.normal(size=(300, 6)), columns=list("abcdef"))
text = "F =~ a + p*b + q*c; G =~ d + e + f"
shocks = rng.normal(size=121)
UNNEEDED = "sympy", "gbn_sym._symbolic", "networkx", "scipy.stats", "tqdm", "matplotlib"
fits = {
    "markers": lambda: gs.fit(gs.parse_model(text), table),
    "std_lv": lambda: gs.fit(gs.parse_model(text, std_lv=True), table),
    "constraints": lambda: gs.fit(gs.parse_model(text + "; p == 2*q; q > 0"), table),
    "defined": lambda: gs.fit(gs.parse_model(text + "; r := p*q"), table),
    "groups": lambda: gs.fit(gs.parse_model(text), table.assign(g=["u", "v"] * 150), group="g", equal=["loadings"]),
    "missing": lambda: gs.fit(gs.parse_model(text), table.mask(rng.random(table.shape) < 0.05)),
    "robust": lambda: gs.fit(gs.parse_model(text), table, robust=True),
    "chain": lambda: gs.fit(gs.models.chain(), gs.models.chain().at().sample(300, 0), observed=["y1", "y3", "y5"]),
    "arma": lambda: gs.fit(gs.models.arma(1, 1), shocks[1:] + 0.6 * shocks[:-1]),
    "structural": lambda: gs.fit(gs.models.structural(False), shocks.cumsum() + rng.normal(size=121)),
}
for name, make in fits.items():
    fit = make()
    assert fit.converged and not fit.fisher.nullity, name
    str(fit), repr(fit), fit.summary(), fit.notes
    loaded = [module for module in sys.modules if module.startswith(UNNEEDED)]
    assert not loaded, (name, loaded)
    assert name != "std_lv" or "scipy.optimize" not in sys.modules
"""


def test_printing_a_fit_imports_no_prover():
    run = subprocess.run([sys.executable, "-c", PRINTED_FITS], capture_output=True, text=True, timeout=120, check=False)
    assert not run.returncode, run.stderr


@pytest.mark.parametrize(("start", "words"), [(None, "is in its"), ({"ma1": 2, "sigma2": 0.25}, "is not in its")])
def test_the_note_says_which_form_a_moving_average_has(start, words):
    y = lfilter([1, 0.5], [1], np.random.default_rng(0).normal(size=200))
    fit = gs.fit(gs.models.arma(0, 1), y, start=start)
    assert (abs(fit.params["ma1"]) < 1) == (start is None)
    assert f"{words} invertible form" in fit.notes[-1]
    assert gs.fit(gs.models.arma(1), y).notes == []
