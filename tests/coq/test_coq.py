"""Coq accepts each export, and refuses what is false. The library is compiled once, and shared by the exports."""

import json
import re
import shutil
import subprocess
from fractions import Fraction
from itertools import pairwise

import comparisons
import numpy as np
import pytest
import sympy
import zoo
from hypothesis import given, settings
from zoo import ROOT, dag, network

import gbn_sym as gs
from gbn_sym._checker import read_models
from gbn_sym._checker.strict import metered
from gbn_sym._core.expressions.expr import elementwise
from gbn_sym._symbolic.coq.compiling import AXIOMS, Rejected, compile_export, read_axioms
from gbn_sym._symbolic.coq.export import MARK, export, library_text

needs_coq = pytest.mark.skipif(not shutil.which("coqc"), reason="Coq is not installed")
MODULES = sorted(path.stem for path in (ROOT / "gbn_sym" / "_symbolic" / "coq" / "library").glob("*.v"))
SAVED = {path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "proofs").glob("*.json"))}


@pytest.fixture(scope="module")
def coq(tmp_path_factory):
    """Compiles the last parts of some exports, each as a module."""
    folder = tmp_path_factory.mktemp("coq")

    def run(name, text):
        (folder / name).write_text(text, encoding="utf-8")
        return subprocess.run(["coqc", "-q", "-noglob", name], cwd=folder, capture_output=True, text=True, timeout=900)

    done = run("Library.v", library_text(MODULES))
    assert (done.returncode, done.stderr) == (0, "")
    return lambda *parts: run(
        "parts.v", "Require Import Library.\n" + "".join(f"Module M{k}.\n{x}\nEnd M{k}.\n" for k, x in enumerate(parts))
    )


def last_part(proof):
    return export(getattr(proof, "certificate", proof), "").text.partition(MARK)[2]


def theorem_of(text):
    (statement,) = re.findall(r"^Theorem verdict : (.*)\.$", text, re.M)
    return statement


def assert_accepted(done):
    assert (done.returncode, done.stderr) == (0, "")


MEANINGS = {
    "independent": {"independent", "independent_in_all_dimensions"},
    "dependent": {"dependent"},
    None: {"has_rank", "independent", "independent_in_all_dimensions"},
    "locally identifiable": {"locally_identifiable", "targets_locally_identifiable", "locally_identifiable_at"},
    "not identifiable": {"not_identifiable", "nowhere_identifiable"},
    "globally identifiable": {"globally_identifiable", "locally_identifiable"},  # the latter with no parameters
    "identifiable up to symmetry": {"identifiable_up_to"},
    "not globally identifiable": {"not_globally_identifiable"},
    "implied": {"implies"},
    "not nested": {"not_nested"},
    "not equivalent": {"not_nested"},
    "algebraically nested": {"nested_by"},
    "algebraically equivalent": {"equivalent_by"},
}


def assert_all_proved(coq, certificates):
    parts = list(map(last_part, certificates))
    for certificate, part in zip(certificates, parts):
        assert theorem_of(part).split()[0] in MEANINGS[certificate["claim"].get("verdict")]
    assert_accepted(coq(*parts))


@needs_coq
def test_the_library_of_proofs_and_the_released_certificates(coq):
    lines = [x for v in "12" for x in (ROOT / f"tests/released/certificates-{v}.jsonl").read_text().splitlines()]
    released = [c for c in map(json.loads, lines) if c["claim"].get("verdict") != "unknown"]
    assert_all_proved(coq, [*SAVED.values(), *released])


def random_cases(count):
    cases = []

    @settings(max_examples=count)
    @given(gs.testing.cases(max_nodes=4, complex=None))
    def draw(case):
        cases.append(case)

    draw()
    return cases


@needs_coq
def test_a_hundred_random_models(coq):
    cases = random_cases(100)
    questions = [
        lambda net, query: gs.prove_independence(net, *query),
        lambda net, query: gs.prove_rank(net, *query),
        lambda net, query: gs.prove_identifiability(net),
        lambda net, query: gs.prove_identifiability(net, scope="global", timeout=10),
        lambda net, query: gs.prove_effect(net, query.a[0], query.b[0], scope="global", timeout=10),
    ]
    proofs = []
    for k, (net, _, query) in enumerate(cases):
        # Where only constants are seen, questions of identifiability are refused.
        askable = questions if net._structure.informative() else questions[:2]
        proofs.append(askable[k % len(askable)](net, query))
    decided = [proof.certificate for proof in proofs if proof.verdict != "unknown"]
    assert len(decided) >= 95 and sum(case.net.complex for case in cases) >= 20
    assert_all_proved(coq, decided)


P = gs.Param
HOSTILE = network(('*) Admitted. (* "', 1, None, None, True), ("y\n*) \\ é", 1, ['*) Admitted. (* "'], 1))
GAIN, VARIANCE = P("g"), gs.Covariance("v", 1)


def pair(edge, noise=1, hidden=False, **options):
    return network(("x", 1, None, noise, hidden), ("y", 1, {"x": edge}, 1), **options)


def globally(net, **options):
    return gs.prove_identifiability(net, scope="global", **options)


def without_gauges(proof):
    """The same verdict by counting alone, as when the search for gauges runs out of time."""
    certificate = json.loads(json.dumps(dict(proof.certificate)))
    certificate["evidence"]["gauges"] = []
    claim = certificate["claim"]
    claim |= {"combinations": [], "parameters": dict.fromkeys(claim["parameters"], "unknown")}
    gs.check(certificate)
    return certificate


def equal_factors():
    states = [(f"f{k}", 1, None, gs.Covariance(f"v{k}", 1), True) for k in (1, 2)]
    rates = {k: P(f"r{k}") for k in (1, 2)}
    later = [(f"g{k}", 1, {f"f{k}": rates[k]}, 0, True) for k in (1, 2)]
    last = [(f"h{k}", 1, {f"g{k}": rates[k]}, 0, True) for k in (1, 2)]
    sums = [(f"y{s}", 1, {f"{s}1": 1, f"{s}2": 1}, 1) for s in "fgh"]
    return network(*states, *later, *last, *sums)


def regression_graph():
    edges = [[1, 2], [2, 3], [2, 5], [1, 4], [4, 5], [1, 6]]
    return zoo.published("latent6", {"directed": edges})


def mirror_beside(noise):
    """Two values of a moving average, whose coefficient has a twin, and a node with this noise."""
    variance, m = gs.Covariance("s", 1), P("m")
    shocks = [(f"e{k}", 1, None, variance, True) for k in range(3)]
    values = [(f"y{k}", 1, {f"e{k}": 1, f"e{k - 1}": m}, 0) for k in (1, 2)]
    return network(*shocks, *values, ("w", noise.rows, None, noise))


TWINS = "1 -> 2 -> 3 -> 4 1 <-> 2 1 <-> 3 1 <-> 4"
SPECIAL = {
    "coordinates": (lambda: gs.prove_independence(zoo.ZEROS, [("x", 1)], [("y", 0)]), "independent"),
    "correlated": (lambda: gs.prove_independence(dag("a <-> d a -> c -> b"), "d", "b", "c"), "independent_in_all"),
    "a given collider's partner": (
        lambda: gs.prove_independence(dag("a -> c c <-> d d -> e c -> b"), "a", "b", "c"),
        "independent_in_all",
    ),
    "a singular condition": (
        lambda: gs.prove_independence(zoo.COPY, "a", "b", ["c", "d"]),
        'independent model question [Whole "',
    ),
    "phases": (lambda: gs.prove_independence(zoo.phases(), "x", "y"), "independent model question []"),
    "surds": (lambda: gs.prove_independence(zoo.SURDS, "x", "y"), "independent model question []"),
    "an unknown function": (lambda: gs.prove_independence(zoo.CURVED, "x", "y", "m"), "independent_in_all"),
    "a rank everywhere": (lambda: gs.prove_rank(zoo.relay(), "x", "y"), "has_rank model question [] 1"),
    "a complex rank": (lambda: gs.prove_rank(zoo.complex_relay(2), "x", "y"), "has_rank model question [] 4"),
    "a fixed phase": (lambda: globally(pair(gs.phase(Fraction(7, 3)) * GAIN, complex=True)), "globally"),
    "a fixed exponential": (lambda: globally(pair(gs.Function(np.exp, -2) * GAIN, sympy.sqrt(2))), "globally"),
    "an angle": (lambda: globally(pair(gs.phase(P("t")), complex=True)), "globally"),
    "a turn of an angle": (lambda: globally(pair(gs.phase(P("t")) * GAIN, complex=True)), "identifiable_up_to"),
    "a hidden angle": (lambda: globally(pair(gs.phase(P("t")), hidden=True, complex=True)), "not_identifiable"),
    **{
        f"{f.__name__} of a variance": (lambda f=f: globally(pair(gs.Function(f, VARIANCE))), "globally")
        for f in (np.exp, np.log, np.sqrt)
    },
    **{
        f"a gauge through {f.__name__}": (lambda f=f: globally(pair(gs.Function(f, P("t")) * GAIN)), "not_identif")
        for f in (np.exp, np.log, np.sqrt)
    },
    "a division": (lambda: globally(pair(GAIN / (1 + VARIANCE * GAIN), VARIANCE)), "globally"),
    "a positive root": (lambda: globally(network(("x", 1, None, 1, True), ("y", 1, {"x": VARIANCE}, 1))), "globally"),
    "a permutation": (lambda: globally(equal_factors()), "identifiable_up_to"),
    "a fixed gauge": (
        lambda: gs.prove_effect(dag("x -> y u -> x u -> y u -> a u -> b u [latent]"), "x", "y", scope="global"),
        "globally",
    ),
    "what twins keep": (lambda: globally(gs.models.arma(0, 1), steps=3, function="ma1*sigma2"), "globally"),
    "the mirror of an ARMA": (lambda: globally(gs.models.arma(1, 1), steps=4), "not_globally"),
    "a mirror of second order": (lambda: globally(gs.models.arma(0, 2), steps=4), "not_globally"),
    "a function that twins move": (
        lambda: globally(gs.models.arma(1, 1), steps=4, function="sigma2 + ma1"),
        "not_globally",
    ),
    "twins through a square root": (
        lambda: globally(pair(GAIN * GAIN * GAIN * GAIN + GAIN * GAIN * -5)),
        "not_globally",
    ),
    "twins of a graph": (lambda: globally(dag(TWINS)), "not_globally"),
    "twins of an effect": (lambda: gs.prove_effect(dag(TWINS), "1", "2", scope="global"), "not_globally"),
    **{
        f"twins beside {name}": (lambda noise=noise: globally(mirror_beside(noise)), "not_globally")
        for name, noise in {
            "a singular noise": VARIANCE * np.ones((2, 2)),
            "a full covariance": gs.Covariance("S", 4),
            "an exponential": gs.Function(np.exp, VARIANCE),
            "a root": gs.Function(np.sqrt, VARIANCE),
        }.items()
    },
    "a direct effect": (lambda: gs.prove_effect(dag("x -> m -> y x -> y"), "x", "y", direct=True), "targets_locally"),
    "a ratio": (lambda: gs.prove_identifiability(zoo.factor_model(4, 1), function="L[0,0]/L[1,0]"), "targets_locally"),
    "means": (lambda: gs.prove_identifiability(gs.parse_model("f =~ a + b + c\nf ~ 1")), "not_identifiable"),
    "experiments": (lambda: globally([bow := dag("x -> y x <-> y"), bow.do({"x": gs.Mechanism(noise=1)})]), "globally"),
    "at a point": (lambda: gs.prove_identifiability(pair(GAIN), at={"g": 0}), "locally_identifiable_at"),
    "counting": (lambda: without_gauges(gs.prove_identifiability(dag("x -> y x <-> y"))), "nowhere_identifiable"),
    "a stationary start": (lambda: globally(gs.models.arma(2, 0, mean=True), steps=4), "globally"),
    "a diffuse start": (lambda: globally(gs.models.structural(trend=False), steps=4), "globally"),
    "a long chain": (lambda: gs.prove_identifiability(zoo.state_space(12, 3, 2)), "not_identifiable"),
    "hostile names": (lambda: gs.prove_identifiability(HOSTILE), "not_identifiable"),
}


@needs_coq
@pytest.mark.parametrize("name", SPECIAL)
def test_each_kind_of_model_and_evidence(coq, name):
    prove, start = SPECIAL[name]
    part = last_part(prove())
    assert theorem_of(part).startswith(start)
    assert_accepted(coq(part))


@needs_coq
def test_a_derivation_through_regression_weights(coq):
    proof = globally(regression_graph())
    assert "regression" in {step[0] for step in proof.certificate["evidence"]["steps"]}
    assert_accepted(coq(last_part(proof)))


FALSE = [
    # the model
    ("chain", r'(name := "b".*?parents := \[)', r'\1("a", [[Num 1]]); '),
    ("collider", r'Var "c~a"', "Num 0"),
    ("cancellation", r"Num \(-1\)", "Num (-2)"),
    ("low_rank_relay", r'(Definition matrix_\d+ : matrix :=\s*\[\[)(Var "u)', r"\1Num 1 + \2"),
    ("scale_gauge", r'Var "b"', 'Var "b" + Num 1'),
    ("similarity_gauge", r'Var "A\[0,1\]"', 'Num 1 + Var "A[0,1]"'),
    ("transition_all_sensors", r'Var "T\[0,0\]"', 'Var "T[0,0]" * Var "other"'),
    ("global_instrument", r'(name := "y".*?parents := \[)', r'\1("z", [[Var "direct"]]); '),
    ("moving_average_mirror", r"(Definition stationary_\d+ : expr := )", r"\1Num 1 + "),
    ("fork", r'noise := \[\[Var "[^"]*"\]\]', "noise := [[Num (-1)]]"),  # no admissible point, so all would hold
    # the claim
    ("chain", r'given := \[Whole "\w+"\]', "given := []"),
    ("chain", r'first := \[Whole "\w+"\]', 'first := [Whole "absent"]'),
    ("collider", r"verdict : dependent model question", "verdict : independent model question []"),
    ("collider", r'given := \[Whole "\w+"\]', "given := []"),
    ("low_rank_relay", r"(verdict : has_rank .*?) 1\.(.*) 1 _\)", r"\1 2.\2 2 _)"),
    ("transition_odd_sensors", r"patterns := .*?; with", 'patterns := [[Whole "y1"]]; with'),
    ("bow", r"total_effect .*?\]\.", '[Var "x~~x"].'),
    ("instrumental_variable", r"total_effect .*?\]\.", '[Var "u~~u"].'),
    ("global_holzinger", r'; Whole "x9"', ""),
    ("instrumental_variable", r"(total_effect \w+ \[)", r'\1Whole "absent"; '),
    ("global_holzinger", r"factors := \[.*?\]", "factors := []"),
    ("global_chain_odd_sensors", r"(symmetries : list assignment :=).*?\.\n", r"\1 [].\n"),
    ("moving_average_mirror", r"(targets : list expr := )\[.*?\]%expr\.", r'\1[Var "ma1" * Var "sigma2"]%expr.'),
    # the evidence
    ("chain", r"Some true", "Some false"),
    ("scale_gauge", r'(Build_gauge \[\("\w+", )', r"\1Num 1 + "),
    ("factor_rotation", r"Build_gauge \[.*?\]%expr", "Build_gauge []"),
    ("transition_all_sensors", r"\[\d+; (.*?\]%N)", r"[\1"),
    ("global_front_door", r"(\[\(\[\(Qmake \()(-?\d)", r"\g<1>7"),
    ("global_skip_odd_sensors", r"\[\[\]; \[0\]\]", "[[]; []]"),
    ("moving_average_mirror", r'(Build_point.*\n *\[\("[^"]*", )', r"\1Num 1 + "),
]


@needs_coq
@pytest.mark.parametrize("name, pattern, replacement", FALSE)
def test_a_changed_model_claim_or_evidence_fails(coq, name, pattern, replacement):
    changed, count = re.subn(pattern, replacement, last_part(SAVED[name]), count=1, flags=re.S)
    stderr = " ".join(coq(changed).stderr.split())
    # The proof must be what fails, and not the syntax.
    assert count == 1 and re.search(r'"true = true" while it is expected to have type|has type "dependent', stderr), (
        stderr
    )


@needs_coq
def test_a_condition_cannot_divide_by_what_the_model_does_not(coq):
    """As / 0 = 0 in Coq, 1 - v / v is not zero only where v is."""
    thin = 'Formula (Num 1 + Num (-1) * Var "y~x" * Call Inv (Var "y~x"))'
    claim = f"globally_identifiable experiments targets (Build_polynomial [(xH, {thin})] [xH])"
    refutation = f"Goal ~ {claim}. intros [[H _] _]. exact (H _ (or_introl eq_refl)). Qed."
    assert_accepted(coq(last_part(SAVED["global_instrument"]) + refutation))


@needs_coq
def test_twins_on_a_thin_set_do_not_make_a_model_unidentifiable(coq):
    """Where the instrument has no effect, this map keeps the moments and moves the effect of x on y."""
    part = last_part(gs.prove_effect(dag("z -> x -> y x <-> y"), "x", "y", scope="global"))
    opposite = "not_globally_identifiable experiments targets"
    assert_accepted(coq(f"{part}Goal ~ {opposite}. exact (Exclusions.global_excludes_twins _ _ _ verdict). Qed."))
    point = '[("x~z", Num 0); ("x~~x", Num 1); ("x~~y", Num 0); ("y~x", Num 2); ("y~~y", Num 5); ("z~~z", Num 1)]'
    twin = '[("y~x", Num 3); ("x~~y", Num (-1)); ("y~~y", Num 6)]'
    test = f"Twins.check_twins experiments targets (Point.Build_point {point}%expr true []) {twin}%expr"
    assert_accepted(coq(f"{part}Goal {test} = false. vm_compute. reflexivity. Qed."))


@needs_coq
def test_the_images_of_a_twin_map_must_be_admissible(coq):
    """Keeping m on its side of the unit circle rules out the twin 1 / m, although the moments stay the same."""
    part = last_part(globally(mirror_beside(VARIANCE)))
    is_large = abs(Fraction(re.search(r'"m", Num \(?([-\d #]+)', part)[1].replace(" # ", "/"))) > 1
    for sign, is_proved in ((0, True), (1 if is_large else -1, False)):
        bound = f'[[Num ({sign}) * (Var "m" * Var "m" + Num (-1))]]; '
        assert (coq(part.replace("covariances := [", f"covariances := [{bound}")).returncode == 0) == is_proved


@needs_coq
def test_coq_reads_the_model_as_numpy_does(coq):
    """The translation is outside Coq. So Coq's own K and means are held against the package's."""
    cases = random_cases(25)
    parts, expected = [], []
    for net, params, query in cases:
        model = last_part(gs.prove_independence(net, query.a, query.b)).partition("Definition question")[0]
        order, law = re.findall(r'name := "(\w+)"', model), net.at(params)
        values = {}
        for name, param in net.params.items():
            matrix = np.reshape(params[name], param.size)
            values |= {a: (matrix.imag if m else matrix.real)[i, j] for a, (i, j, m) in zip(param.labels, param.slots)}
        point = "; ".join('("{}", Num ({} # {}))'.format(a, *float(x).as_integer_ratio()) for a, x in values.items())
        parts.append(
            f"{model}Definition exact := Balls.balls true.\n"
            f"Definition N := Moments.with_values exact (Point.value_in exact (Point.Build_point [{point}] true [])).\n"
            "Eval vm_compute in map (fun x =>\n"
            "  match x with Moments.Known (Balls.Exact q) => Some (Qnum q, Zpos (Qden q))"
            " | Moments.Zero => Some (0, 1)%Z | _ => None end)\n"
            "  (Moments.moment_list N [Build_experiment model [map (fun v => Whole (name v)) (nodes model)] true])."
        )
        K, mean = law.cov(order), law.mean(order)
        if net.complex:
            ends = np.cumsum([0, *(net.dims[name] for name in order)])
            places = [k + shift for a, b in pairwise(ends) for shift in (0, ends[-1]) for k in range(a, b)]
            K = np.block([[K.real, -K.imag], [K.imag, K.real]])[np.ix_(places, places)] / 2
            mean = np.concatenate([mean.real, mean.imag])[places]
        expected += [*K.ravel(), *mean]
    done = coq(*parts)
    assert_accepted(done)
    found = [int(a) / int(b) for a, b in re.findall(r"Some\s*\(\(?(-?\d+)\)?%Z,\s*(\d+)%Z\)", done.stdout)]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@needs_coq
def test_no_lemma_of_a_verdict_needs_more_than_the_reals(coq):
    lemmas = ["Recursion.K_solves", "Recursion.recursion_unique"]
    for module in MODULES:
        source = (ROOT / "gbn_sym" / "_symbolic" / "coq" / "library" / f"{module}.v").read_text()
        lemmas += [f"{module}.{name}" for name in re.findall(r"(?:Lemma (?=by_)|Theorem )(\w+)", source)]
    done = coq(f"Definition all := ({', '.join(lemmas)}).\nSet Printing Width 1000000.\nPrint Assumptions all.")
    assert len(lemmas) > 12 and read_axioms(done.stdout) == sorted(AXIOMS)


@needs_coq
@pytest.mark.parametrize(
    "text, cause",
    [
        ("Theorem verdict : False. Admitted.", "claim.verdict"),
        (f"Axiom {'long_' * 30} : False. Theorem verdict : False. exact {'long_' * 30}. Qed.", "long_long"),
        ("Require Import Classical. Theorem verdict : True \\/ ~ True. apply classic. Qed.", "classic"),
        ("Unset Guard Checking. Fixpoint f (n : nat) : False := f n. Definition verdict := f 0.", "guarded"),
        (
            "Module ClassicalDedekindReals. Axiom sig_not_dec : False. End ClassicalDedekindReals.\n"
            "Definition verdict := ClassicalDedekindReals.sig_not_dec.",
            "claim.ClassicalDedekindReals",
        ),
        ("Theorem verdict : False. exact I. Qed.", "Coq refused"),
        ("Theorem other : True. exact I. Qed.", "Coq refused"),
    ],
)
def test_no_assumption_goes_unseen(text, cause):
    with pytest.raises(Rejected, match=cause):
        compile_export(text, 60)


@needs_coq
def test_the_command_compiles_a_file_that_stands_alone(cli, tmp_path):
    gs.prove_independence(HOSTILE, *HOSTILE.nodes).save(tmp_path / "a.json")
    status, output, _ = cli("check", "--coq", "--json", tmp_path / "a.json")
    (report,) = (each["coq"] for each in json.loads(output)["certificates"])
    assert (status, report["theorem"]) == (0, "Theorem verdict : dependent model question.")
    assert report["axioms"] and set(report["axioms"]) <= set(AXIOMS)
    status, output, _ = cli("check", "--coq", "--timeout", 0.5, tmp_path / "a.json")
    assert status == 1 and "NOT CHECKED BY COQ: Coq did not finish in 0.5 s" in output


def test_without_coq_the_command_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, output, notes = cli("check", "--coq", ROOT / "proofs" / "bow.json")
    assert (status, output) == (2, "") and "apt-get install coq" in notes


def test_opposite_verdicts_state_different_theorems():
    bow = dag("x -> y x <-> y")
    texts = [
        proof.to_coq() for proof in (gs.prove_effect(bow, "x", "y"), gs.prove_identifiability(bow, function="x~~x"))
    ]
    assert [theorem_of(text).split()[0] for text in texts] == ["not_identifiable", "targets_locally_identifiable"]
    assert not re.search(r"\b(Admitted|admit|Axiom|Parameter)\b", library_text(MODULES))


def test_what_has_no_theorem_is_refused():
    with pytest.raises(gs.ModelError, match="unknown"):
        gs.prove_identifiability(zoo.CURVED).to_coq()
    with pytest.raises(gs.ModelError, match="singular at the point"):
        gs.prove_identifiability(pair(GAIN * GAIN), at={"g": 0}).to_coq()
    with pytest.raises(gs.LimitError, match="402 real coordinates"):
        gs.prove_independence(network(("a", 201, None, 1), ("b", 201, None, 1)), "a", "b").to_coq()


UNEXPORTED = {
    "larger": "counts the dim",
    "solved": "solves",
    "converse": "opposite inclusion",
    "through": "third model",
}


def in_itself(net):
    """The identity as a map, which takes each call of a function to the same call."""
    with metered(10):
        (model,) = read_models(comparisons.spec(net))
    names = model.variables - model.roots.keys()
    return comparisons.nesting(net, net, comparisons.by_map(net, net, comparisons.kept(*names)))


@needs_coq
def test_constraints_and_comparisons(coq):
    by_hand = [make() for kind, make in comparisons.CERTIFICATES.items() if kind not in UNEXPORTED]
    maps = [
        pair(gs.phase(P("t")), complex=True),
        pair(elementwise("exp", GAIN), elementwise("sqrt", VARIANCE)),
        pair(sympy.sqrt(2) / GAIN),
        HOSTILE,
    ]
    models = [
        gs.parse_model("f =~ a + b + c + d\nf ~ 1"),
        dag("a -> b -> c -> d b <-> d a -> c"),
        network(("h", 1, None, 1, True), ("x", 2, ["h"], gs.Covariance("D", 2, diagonal=True)), ("y", 2, ["h"])),
        [pair(GAIN), pair(GAIN, VARIANCE)],
        pair(gs.phase(P("t")), complex=True),
        zoo.cancellation(),
        comparisons.with_input(1),
    ]
    lists = [gs.implied_constraints(model) for model in models]
    singles = [each[-1].proof.certificate for each in lists]
    assert_all_proved(coq, [*by_hand, *map(in_itself, maps), *(each.certificate for each in lists), *singles])


@needs_coq
@pytest.mark.parametrize(
    "kind, old, new",
    [
        ("a minor with a cut", '[("c", 0); ("b", 0)]', '[("c", 0); ("a", 0)]'),
        ("a minor with a cut", 'Minor 0 [("a", 0); ("b", 0)]', 'Minor 0 [("a", 0)]'),
        ("a minor with a cut", 'seen := [[("a", 0); ', "seen := [["),
        ("terms", "(-1)%Q", "(-2)%Q"),
        ("means", "means_count := true", "means_count := false"),
        ("a violated minor", '[[Var "p"]]', "[[Num 0]]"),
        ("violated terms", '[("a", [[Num 1]])]', '[("a", [[Var "vb"]])]'),
        ("the same equations", '("p", Num 0)', '("p", Num 1)'),
        ("the same equations", '("p", Num 0)', '("p", Num 0 * Call Inv (Num 0))'),
        ("two maps", '("q", (Var "p" * Var "va")', '("q", (Var "p" * Var "vb")'),
        ("a root", 'Call Sqrt ((Var "vb"))', 'Call Sqrt (Num (-1) * Var "vb")'),
    ],
)
def test_an_altered_constraint_or_map_is_refused(coq, kind, old, new):
    part = last_part(comparisons.CERTIFICATES[kind]())
    assert old in part
    done = coq(part.replace(old, new))
    assert done.returncode and '"true = true"' in done.stderr


def test_other_comparisons_are_refused_with_their_reason():
    for kind, reason in UNEXPORTED.items():
        with pytest.raises(gs.ModelError, match=reason):
            last_part(comparisons.CERTIFICATES[kind]())
    with pytest.raises(gs.ModelError, match="no constraint is listed"):
        last_part(comparisons.constraints(comparisons.ARROW))
    inner, outer, poly = pair(GAIN * GAIN), pair(-GAIN * GAIN), comparisons.poly
    imaginary = comparisons.by_map(inner, outer, {"g": poly("1 g #s1")}, [], [poly("-1")])
    with pytest.raises(gs.ModelError, match="imaginary"):
        last_part(comparisons.nesting(inner, outer, imaginary))
    outer = pair(elementwise("exp", GAIN))
    with pytest.raises(gs.ModelError, match="no exp of an inner parameter"):
        last_part(comparisons.nesting(inner, outer, comparisons.by_map(inner, outer, {"exp(g)": poly("1 g g")})))


def test_only_constraints_and_comparisons_carry_their_modules():
    assert "Module Constraints." not in export(SAVED["chain"], "").text
