"""Calls of R's lavaan on its own data sets, each with the arguments that say the same here."""

from typing import NamedTuple

ABILITIES = "sight =~ x1 + x2 + x3; words =~ x4 + x5 + x6; pace =~ x7 + x8 + x9"
TWO = "sight =~ x1 + x2 + x3; words =~ x4 + x5 + x6"
LABELLED = "sight =~ x1 + a*x2 + b*x3; words =~ x4 + c*x5 + d*x6"
DEMOCRACY = """industry =~ x1 + x2 + x3; early =~ y1 + y2 + y3 + y4; late =~ y5 + y6 + y7 + y8
    early ~ a*industry; late ~ b*early + c*industry; y1 ~~ y5; y2 ~~ y4 + y6; y6 ~~ y8
    through := a*b; total := through + c"""
CURVE = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4"
COVARIED = f"{CURVE}; i + s ~ x1 + x2; t1 ~ c1; t2 ~ c2; t3 ~ c3; t4 ~ c4"
MEDIATION = "x4 ~ a*x1 + ageyr; x5 ~ b*x4 + x1; x9 ~ x5 + ageyr; ab := a*b"
PUPILS = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6; f ~ x1 + x2"
SPELLED = "; ".join(f"x{k} ~~ x{k}" for k in range(1, 7))
SCHOOL, BY_SCHOOL = 'group="school"', {"group": "school"}
MLR = 'estimator="MLR"'
ROBUST = {"robust": True}
MLM, SATORRA = 'estimator="MLM"', {"robust": "mlm"}
MEANS, COUNTED = "meanstructure=TRUE", {"meanstructure": True}
FIXED, INPUTS = "fixed.x=TRUE", {"fixed_x": True}
LISTWISE = {"missing": "listwise"}  # lavaan's default
CLUSTER, BY_CLUSTER = 'cluster="cluster"', {"cluster": "cluster"}
MODERATION = "x4 ~ a*x1 + x2 + b*x1:x2; x5 ~ x4 + ageyr + x2; slope := a + 2*b"


class Call(NamedTuple):
    """`data` is a name in lavaan_calls.R. Unless `arguments` says otherwise, lavaan gets fixed.x=FALSE."""

    function: str
    model: str
    data: str = "tests"
    arguments: str = ""
    options: dict = {}  # noqa: RUF012


def equal(*classes, partial=(), more="", **options):
    arguments = [SCHOOL, f"group.equal=c({', '.join(map(repr, classes))})", more]
    arguments += [f"group.partial=c({', '.join(map(repr, partial))})"] if partial else []
    return "tests", ", ".join(filter(None, arguments)), BY_SCHOOL | {"equal": classes, "partial": partial} | options


CALLS = {
    "cfa": Call("cfa", ABILITIES),
    "std_lv": Call("cfa", ABILITIES, "tests", "std.lv=TRUE", {"std_lv": True}),
    "orthogonal": Call("cfa", ABILITIES, "tests", "orthogonal=TRUE", {"orthogonal": True}),
    "orthogonal_but_one": Call("cfa", f"{ABILITIES}; sight ~~ pace", "tests", "orthogonal=TRUE", {"orthogonal": True}),
    "second_order": Call("cfa", f"{ABILITIES}; g =~ sight + words + pace", "tests", "std.lv=TRUE", {"std_lv": True}),
    "sem": Call("sem", DEMOCRACY, "democracy"),
    "growth": Call("growth", CURVE, "curves"),
    "growth_covariates": Call("growth", COVARIED, "curves", "fixed.x=TRUE", {"fixed_x": True}),
    "growth_free_basis": Call("growth", "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + t2 + t3 + 3*t4", "curves"),
    "growth_groups": Call("growth", CURVE, "curves", 'group="side"', {"group": "side"}),
    "lavaan": Call("lavaan", f"f =~ 1*x1 + x2 + x3; g =~ 1*x4 + x5 + x6; {SPELLED}; f ~~ f; g ~~ g"),
    "lavaan_means": Call(
        "lavaan", f"{CURVE}; i ~~ i + s; s ~~ s; i + s ~ 1; t1 ~~ e*t1; t2 ~~ e*t2; t3 ~~ e*t3; t4 ~~ e*t4", "curves"
    ),
    "lavaan_std_lv": Call("lavaan", f"{TWO}; {SPELLED}; sight ~~ words", "tests", "std.lv=TRUE", {"std_lv": True}),
    "configural": Call("cfa", ABILITIES, "tests", SCHOOL, BY_SCHOOL),
    "metric": Call("cfa", ABILITIES, *equal("loadings")),
    "scalar": Call("cfa", ABILITIES, *equal("loadings", "intercepts")),
    "strict": Call("cfa", ABILITIES, *equal("loadings", "intercepts", "residuals")),
    "equal_means": Call("cfa", ABILITIES, *equal("loadings", "intercepts", "means")),
    "equal_factors": Call("cfa", ABILITIES, *equal("loadings", "lv.variances", "lv.covariances")),
    "equal_residual_covariances": Call("cfa", f"{ABILITIES}; x2 ~~ x7", *equal("residual.covariances")),
    "equal_regressions": Call("sem", f"{ABILITIES}; pace ~ sight + words", *equal("regressions", "loadings")),
    "partial": Call("cfa", ABILITIES, *equal("loadings", "intercepts", partial=("sight=~x2", "x3~1", "x7~1"))),
    "scalar_std_lv": Call("cfa", ABILITIES, *equal("loadings", "intercepts", more="std.lv=TRUE", std_lv=True)),
    "labels_by_group": Call(
        "sem", "x4 ~ c(a1, a2)*x1; x5 ~ c(b, b)*x4 + c(0, NA)*x1; gap := a1*b - a2*b", "tests", SCHOOL, BY_SCHOOL
    ),
    "values_by_group": Call("cfa", "f =~ x1 + c(0.5, 0.6)*x2 + l*x3 + x9", "tests", SCHOOL, BY_SCHOOL),
    "constraint_across_groups": Call("sem", "x4 ~ c(a, b)*x1 + x2; a == 2*b", "tests", SCHOOL, BY_SCHOOL),
    "four_groups": Call(
        "cfa", TWO, "tests", 'group="class", group.equal="loadings"', {"group": "class", "equal": "loadings"}
    ),
    "groups_fixed_x": Call("sem", MEDIATION, "tests", f"{SCHOOL}, fixed.x=TRUE", BY_SCHOOL | {"fixed_x": True}),
    "linear_constraint": Call("cfa", f"{LABELLED}; a + b == 1.5; c == d"),
    "effects_coding": Call("cfa", "f =~ NA*x4 + a*x4 + b*x5 + c*x6 + d*x1; a == 4 - b - c - d"),
    "nonlinear_constraint": Call("sem", "x9 ~ a*x1 + b*x4 + c*x7; a == (b + c)^2"),
    "product_constraint": Call("cfa", f"{LABELLED}; a*b == c - 0.5"),
    "idle_bound": Call("cfa", f"{LABELLED}; a > 0; d < 5"),
    "lower_modifier": Call("sem", "x9 ~ lower(-1)*x1 + upper(2)*x4"),
    "binding_bound": Call("cfa", f"{LABELLED}; a > 0.8"),
    "composite": Call("sem", "made <~ 1*x1 + x2 + x3; words =~ x4 + x5 + x6; words ~ made; x9 ~ made"),
    "arithmetic": Call("cfa", "f =~ x1 + (1/2)*x2 + sqrt(0.5)*x3 + NA_real_*x9"),
    "functions": Call("sem", "x9 ~ a*x1 + b*x4; u := abs(a - b); v := pnorm(a); w := exp(b)/sqrt(a); z := atan(a)"),
    "zero_path": Call("sem", "x4 ~ x1; x5 ~ x4; x1 ~ 0*x5"),
    "fixed_x": Call("sem", MEDIATION, "tests", "fixed.x=TRUE", {"fixed_x": True}),
    "mimic": Call("sem", f"{TWO}; sight + words ~ sex + ageyr", "tests", "fixed.x=TRUE", {"fixed_x": True}),
    "matrix": Call("sem", DEMOCRACY, "democracy", "", {"n": 75}),
    "matrix_with_means": Call("growth", CURVE, "curves", "", {"n": 400, "sample_mean": True}),
    "matrix_with_free_means": Call("sem", "t4 ~ (a)*t1 + t2", "curves", "", {"n": 400, "sample_mean": True}),
    "wishart": Call("cfa", ABILITIES, "tests", 'likelihood="wishart"', {"likelihood": "wishart"}),
    "wishart_matrix": Call("sem", DEMOCRACY, "democracy", 'likelihood="wishart"', {"likelihood": "wishart", "n": 75}),
    "wishart_groups": Call("cfa", TWO, *equal("loadings", more='likelihood="wishart"', likelihood="wishart")),
    "robust": Call("cfa", ABILITIES, "tests", MLR, ROBUST),
    "robust_sem": Call("sem", DEMOCRACY, "democracy", MLR, ROBUST),
    "robust_growth": Call("growth", COVARIED, "curves", f"{MLR}, fixed.x=TRUE", ROBUST | {"fixed_x": True}),
    "robust_configural": Call("cfa", ABILITIES, "tests", f"{MLR}, {SCHOOL}", ROBUST | BY_SCHOOL),
    "robust_scalar": Call("cfa", ABILITIES, *equal("loadings", "intercepts", more=MLR, robust=True)),
    "missing": Call("cfa", ABILITIES, "gappy", 'missing="ml"', {"information": "observed"}),
    "robust_missing": Call("cfa", ABILITIES, "gappy", f'{MLR}, missing="ml"', ROBUST),
    "robust_missing_groups": Call("cfa", TWO, "gappy", f'{MLR}, missing="ml", {SCHOOL}', ROBUST | BY_SCHOOL),
    "cluster": Call("sem", PUPILS, "pupils", f'{MLR}, cluster="cluster"', {"cluster": "cluster"}),
    "cluster_groups": Call(
        "sem", PUPILS, "pupils", f'{MLR}, cluster="cluster", group="side"', {"cluster": "cluster", "group": "side"}
    ),
    "means": Call("cfa", ABILITIES, "tests", MEANS, COUNTED),
    "means_fixed_x": Call("sem", MEDIATION, "tests", f"{MEANS}, {FIXED}", COUNTED | INPUTS),
    "means_robust": Call("sem", DEMOCRACY, "democracy", f"{MEANS}, {MLR}", COUNTED | ROBUST),
    "means_wishart": Call("cfa", TWO, "tests", f'{MEANS}, likelihood="wishart"', COUNTED | {"likelihood": "wishart"}),
    "means_matrix": Call("sem", "t4 ~ t1; t3 ~ t4", "curves", MEANS, COUNTED | {"n": 400, "sample_mean": True}),
    "means_held_at_zero": Call(
        "lavaan", "t2 ~ t1; t3 ~ t2; t2 ~~ t2; t3 ~~ t3", "curves", f"{MEANS}, {FIXED}", COUNTED | INPUTS
    ),
    "groups_without_means": Call("cfa", TWO, *equal("loadings", more="meanstructure=FALSE", meanstructure=False)),
    "listwise": Call("cfa", ABILITIES, "gappy", "", LISTWISE),
    "listwise_fixed_x": Call("sem", MEDIATION, "holes", FIXED, LISTWISE | INPUTS),
    "listwise_groups": Call("sem", MEDIATION, "holes", f"{FIXED}, {SCHOOL}", LISTWISE | INPUTS | BY_SCHOOL),
    "listwise_robust": Call("cfa", ABILITIES, "gappy", MLR, LISTWISE | ROBUST),
    "listwise_cluster": Call("sem", PUPILS, "patchy", f"{MLR}, {CLUSTER}", LISTWISE | BY_CLUSTER),
    "listwise_wishart": Call("cfa", TWO, "gappy", 'likelihood="wishart"', LISTWISE | {"likelihood": "wishart"}),
    "mlm": Call("cfa", ABILITIES, "tests", MLM, SATORRA),
    "mlm_orthogonal": Call("cfa", ABILITIES, "tests", f"{MLM}, orthogonal=TRUE", SATORRA | {"orthogonal": True}),
    "mlm_sem": Call("sem", DEMOCRACY, "democracy", f"{MLM}, {MEANS}", SATORRA | COUNTED),
    "mlm_growth": Call("growth", CURVE, "curves", MLM, SATORRA),
    "mlm_growth_fixed_x": Call("growth", COVARIED, "curves", f"{MLM}, {FIXED}", SATORRA | INPUTS),
    "mlm_fixed_x": Call("sem", MEDIATION, "holes", f"{MLM}, {FIXED}", SATORRA | INPUTS | LISTWISE),
    "mlm_configural": Call("cfa", ABILITIES, "tests", f"{MLM}, {SCHOOL}", SATORRA | BY_SCHOOL),
    "mlm_scalar": Call("cfa", ABILITIES, *equal("loadings", "intercepts", more=MLM, robust="mlm")),
    "mlm_cluster": Call("sem", PUPILS, "pupils", f"{MLM}, {CLUSTER}", SATORRA | BY_CLUSTER),
    "mlm_cluster_fixed_x": Call("sem", PUPILS, "pupils", f"{MLM}, {CLUSTER}, {FIXED}", SATORRA | BY_CLUSTER | INPUTS),
    "product": Call("sem", MODERATION),
    "product_fixed_x": Call("sem", MODERATION, "holes", FIXED, INPUTS | LISTWISE),
    "product_groups": Call("sem", "x4 ~ x1 + x2 + c(a, b)*x1:x2; x5 ~ x4; gap := a - b", "tests", SCHOOL, BY_SCHOOL),
    "product_missing": Call(
        "sem", "t4 ~ t1 + x1 + t1:x1; t3 ~ t4", "waves", 'missing="ml"', {"information": "observed"}
    ),
    "product_of_an_outcome": Call("sem", "t2 ~ t1; t3 ~ t2 + x1 + t2:x1", "curves"),
    "product_with_covariances": Call("sem", "t2 ~ t1; t3 ~ t2 + x1 + t2:x1; t2 ~~ t2:x1", "curves"),
    "product_mlm": Call("sem", "f =~ t2 + t3 + t4; f ~ x1 + x2 + x1:x2", "curves", MLM, SATORRA),
}
NESTED = [
    ("mlm_configural", "mlm_scalar"),
    ("mlm", "mlm_orthogonal"),
    ("configural", "metric"),
    ("scalar", "metric"),
    ("orthogonal", "cfa"),
    ("robust_configural", "robust_scalar"),
]
