import re
import shutil
import subprocess

import pytest
import zoo
from zoo import SURDS, network, phases, relay

import gbn_sym as gs


def coq_accepts(text, folder):
    (folder / "claim.v").write_text(text)
    return subprocess.run(["coqc", "claim.v"], cwd=folder, capture_output=True, timeout=120)


def assumptions(text, folder):
    """What Coq says that the theorems rest on. Each name starts a line, however the rest is wrapped."""
    theorems = re.findall(r"^Theorem (\w+)", text, re.M)
    result = coq_accepts(text + "".join(f"Print Assumptions {name}.\n" for name in theorems), folder)
    assert theorems and result.returncode == 0, result.stderr
    return {name.split(".")[-1] for name in re.findall(r"^([\w.]+)\s+:", result.stdout.decode(), re.M)}


AXIOMS_OF_THE_REALS = {"sig_forall_dec", "sig_not_dec", "functional_extensionality_dep"}
HOSTILE = network(('*) Admitted. (* "', 1, None, None, True), ("y\n*)", 1, ['*) Admitted. (* "'], 1))


@pytest.mark.skipif(not shutil.which("coqc"), reason="Coq is not installed")
@pytest.mark.parametrize(
    "prove",
    [
        lambda: gs.prove_independence(zoo.cancellation(), "x", "y"),
        lambda: gs.prove_independence(gs.models.chain(3), "x1", "x3", "x2"),
        lambda: gs.prove_independence(zoo.dag("a <-> d a -> c -> b"), "d", "b", "c"),
        lambda: gs.prove_independence(phases(), "x", "y"),
        lambda: gs.prove_independence(SURDS, "x", "y"),
        lambda: gs.prove_rank(relay(), "x", "y"),
        lambda: gs.prove_identifiability(zoo.scale_gauge()),
        lambda: gs.prove_identifiability(zoo.factor_model(4, 2)),
        lambda: gs.prove_identifiability(gs.parse_model("f =~ a + b + c\nf ~ 1")),
        lambda: gs.prove_identifiability(HOSTILE),
    ],
)
def test_coq_proves_the_identities_and_not_false_ones(prove, tmp_path):
    text = prove().to_coq()
    assert assumptions(text, tmp_path) <= AXIOMS_OF_THE_REALS
    assert "identity_1" in assumptions(re.sub(r"Proof\. .*", "Admitted.", text, count=1), tmp_path)
    head, first, rest = text.partition("Definition A_")
    falsified = head + first + rest.replace("let _ := p in ", "let _ := p in const N 1 [+] ", 1)
    if "claim: x1 is" in text or "claim: d is" in text:  # true for any edge, so spoil the null vector instead
        falsified = text.replace(" reals p * (", " reals p * (1 + ", 1)
    if "f~1" in text:
        falsified = text.replace("| _ => 0 end", "| _ => 1 end")
    assert b"not a valid field equation" in b" ".join(coq_accepts(falsified, tmp_path).stderr.split())


def test_coq_export_says_when_there_is_no_identity():
    with pytest.raises(gs.ModelError, match="no identity"):
        gs.prove_identifiability(gs.models.chain()).to_coq()
