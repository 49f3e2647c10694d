"""What lavaan syntax says beyond paths, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from zoo import ROOT

import gbn_sym as gs

CURVE = "i =~ 1*a + 1*b + 1*c + 1*d; s =~ 0*a + 1*b + 2*c + 3*d"


def rows(n=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, 4)) + rng.standard_normal((n, 1)), columns=list("abcd"))
    return data.assign(g=np.arange(n) % 2, tiny=np.arange(n) // 3)


@pytest.mark.parametrize(
    "text, options, option",
    [
        (CURVE, {}, 'defaults="growth"'),
        (CURVE, {"defaults": "growth"}, None),
        (f"{CURVE}; a + b + c + d ~ 0*1; i + s ~ 1", {}, None),
        ("f =~ a + b + c; a ~~ a; b ~~ b; c ~~ c; f ~~ 1*f", {}, 'defaults="lavaan"'),
        ("f =~ 1*a + b + c; a ~~ a; b ~~ b; c ~~ c; f ~~ f", {}, None),
        ("f =~ a + b + c; a ~~ a; b ~~ b; c ~~ c; f ~~ f", {}, None),
        ("f =~ 1*a + b; h =~ 1*c + d; a ~~ a; b ~~ b; c ~~ c; d ~~ d; f ~~ f; h ~~ h", {}, None),
        ("f =~ NA*a + b; h =~ NA*c + d; a ~~ a; b ~~ b; c ~~ c; d ~~ d; f ~~ 1*f; h ~~ 1*h", {}, None),
        ("a ~ c; b ~ c; a ~~ a; b ~~ b", {}, None),
        ("a ~ c + 1; b ~ a; a ~~ a; b ~~ b", {}, None),
        ("f =~ 1*a + b + c; a ~~ a; b ~~ b; c ~~ c; f ~~ f; f ~ 1", {}, 'defaults="lavaan"'),
    ],
)
def test_a_model_for_other_defaults_gets_a_note(text, options, option):
    notes = [note for note in gs.fit(gs.parse_model(text, **options), rows()).notes if "defaults=" in note]
    assert [option in note for note in notes] == [True] * bool(option)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("y ~ x\ny ~ 0*x + w", "line 2.*given twice"),
        ("a ~~ b\nb ~~ a", "line 2.*given twice"),
        ("y | t1", "ordinal"),
        ("level: 1\ny ~ x", "several levels"),
        ('efa("e")*f + efa("e")*g =~ a + b + c', "rotation"),
        ("y ~ x\nx ~ y", "feedback loops"),
        ("y ~ a*x\na == 1\na == 2", "line 3.*contradicts"),
        ("y ~ a*x\na > 2\na < 1", "line 3.*no room"),
        ("y ~ a*x\nu := v\nv := u", "in terms of itself"),
    ],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(gs.ModelError, match=cause):
        gs.parse_model(text)


def test_a_latent_variable_may_not_be_named_like_a_column(tmp_path):
    rows().to_csv(tmp_path / "d.csv", index=False)
    for data in (rows(), tmp_path / "d.csv"):
        with pytest.raises(gs.DataError, match="latent variable 'd'"):
            gs.fit(gs.parse_model("d =~ a + b + c"), data)


def test_proofs_see_a_constraint():
    text = "f =~ NA*a + p*a + q*b + r*c"
    verdicts = [gs.prove_identifiability(gs.parse_model(each)).verdict for each in (text, f"{text}; p + q + r == 3")]
    assert verdicts == ["not identifiable", "locally identifiable"]


def test_a_bound_holds_in_a_fit_and_is_refused_or_named_elsewhere():
    data, net = rows(), gs.parse_model("a ~ w*b; w < 0.1")
    fit, fixed = gs.fit(net, data), gs.fit(gs.parse_model("a ~ 0.1*b"), data)
    assert (fit.params["w"], fit.loglik) == pytest.approx((0.1, fixed.loglik)) and "bound 0.1" in fit.boundary[0]
    with pytest.raises(gs.ModelError, match="bounds on w"):
        gs.unroll(net, 3)
    with pytest.raises(gs.ModelError, match="bounds on w"):
        gs.Series(net, {("b", "b"): gs.Param("r")})
    with pytest.raises(gs.ModelError, match="bounds on w"):
        gs.maximize_information(net, "a", "b", over="w", power=1, params={"a~~a": 1, "b~~b": 1})
    signed = gs.parse_model("f =~ p*a + b + c; p > 0", std_lv=True)
    assert "without its bounds on p" in gs.prove_identifiability(signed, scope="global").caveat
    assert gs.fit(signed, data).twins == []


def test_the_released_formats_open_whole(tmp_path):
    folder = ROOT / "tests" / "released"
    net, grouped = (gs.read_model(folder / name) for name in ("model-3.json", "groups-1.json"))
    fit = gs.fit(net, rows())
    assert fit.params["w"] == pytest.approx(0.1) and fit.params["size"] == pytest.approx(0.1)
    assert {"m<~b", "a~m"} <= set(fit.paths().index)
    assert {"u", "v", "f=~a@0"} <= set(gs.fit(grouped, rows(), group="g").params)
    for model, name in ((net, "model-3.json"), (grouped, "groups-1.json")):
        model.save(tmp_path / name)
        assert json.loads((tmp_path / name).read_text()) == json.loads((folder / name).read_text())


def test_a_saved_model_keeps_its_labels_for_groups(tmp_path):
    gs.parse_model("f =~ a + w*b + c").save(tmp_path / "m.json")
    assert {"w", "f=~c@2"} <= gs.groups(gs.read_model(tmp_path / "m.json"), 2)["2"].params.keys()


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"equal": "loadings"}, "no column of groups"),
        ({"group": "g", "equal": "loading"}, "did you mean 'loadings'"),
        ({"group": "g", "equal": "loadings", "partial": "f=~z"}, "not in the model"),
        ({"group": "a"}, "variable of the model"),
        ({"group": "tiny"}, "too few for 3 variables"),
        ({"group": "g", "equal": "intercepts", "mean": "model"}, "no intercepts"),
        ({"group": "absent"}, "absent"),
        ({"robust": True, "n": 200}, "needs the rows"),
        ({"sample_mean": [0, 0, 0]}, "goes with a covariance matrix"),
    ],
)
def test_options_are_used_or_refused(options, cause):
    data = rows()[list("abc")].cov() if "n" in options else rows()
    with pytest.raises(gs.GbnError, match=cause):
        gs.fit(gs.parse_model("f =~ a + b + c"), data, **options)


def test_fits_that_cannot_be_compared():
    data, (free, fixed) = rows(), map(gs.parse_model, ("a ~ b", "a ~ 0*b"))
    fit = gs.fit(free, data)
    for other, cause in (
        (gs.fit(fixed, data, robust=True), "both be robust"),
        (gs.fit(fixed, data.assign(a=data.c)), "same rows"),
        (fit, "equally many"),
    ):
        with pytest.raises(gs.GbnError, match=cause):
            gs.compare(fit, other)


def test_a_path_that_adds_a_gauge_is_left_out_with_its_proof():
    found = gs.fit(gs.parse_model("f =~ a + b + c + d"), rows()).modification_indices()
    assert "a~~b" in found.indices and "f=~a" not in found.indices
    claim = gs.check(found.unidentifiable["f=~a"])
    assert claim["verdict"] == "not identifiable" and claim["parameters"]["f=~a"] == "not identifiable"


def test_a_cut_summary_keeps_its_sections_and_defined_quantities():
    lines = gs.fit(gs.parse_model("f =~ a + w*b + w*c; d ~ v*f; p := w*v"), rows()).summary(3).splitlines()
    names = [line.split("  ")[line.startswith(" ")] for line in lines[lines.index("") + 2 :]]
    assert names[:6] == ["Loadings", "f=~a", "f=~b (w)", "f=~c (w)", "Defined quantities", "p"]
