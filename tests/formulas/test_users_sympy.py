"""Using formulas leaves the user's own SymPy expressions alone."""

import subprocess
import sys

SCRIPT = """
import sympy, gbn_sym as gs
X = sympy.MatrixSymbol("X", 2, 2)
def slopes():
    sympy.core.cache.clear_cache()
    return [f.diff(X) for f in (sympy.log(sympy.Determinant(X)), sympy.Trace(X * X) + sympy.Trace(X))]
before = slopes()
gs.parse_model("y ~ x").formulas().entropy("y")
assert slopes() == before
"""


def test_derivatives_in_the_users_symbols_do_not_change():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
