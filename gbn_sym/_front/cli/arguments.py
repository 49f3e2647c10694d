"""The subcommands and options of `gbn-sym`, with their help texts."""

from __future__ import annotations

import re
import sys
import textwrap
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterable, Sequence

from gbn_sym import __version__
from gbn_sym._core.errors import GbnError

SYNTAX_OPTIONS = ("defaults", "std_lv", "orthogonal", "fixed_x")
GROUP_OPTIONS = ("group", "groups", "equal", "partial")
NETWORK_FIT_OPTIONS = ("robust", "mlm", "cluster", "likelihood", "meanstructure", "listwise")
_MODEL = "a lavaan, dagitty, DOT or JSON file; or builtin:chain, builtin:skip, 'builtin:arma(1,1)' and the like"
_DATA = "a CSV, TSV, Excel, Parquet, SPSS or Stata file, which may be compressed"

_EXAMPLES = {
    "analyze": ["diagram.dagitty", "model.lav data.csv --report report.html"],
    "fit": [
        "model.lav data.csv --std-lv --robust",
        "model.lav data.csv --group school --equal loadings,intercepts",
        "'builtin:arma(1,1)' sales.csv --forecast 12",
    ],
    "prove": ["model.lav --global --save proof.json", "diagram.dagitty --independent x y --given m"],
    "compare": ["one_factor.lav two_factors.lav", "one_factor.lav two_factors.lav data.csv --save proof.json"],
    "check": ["proof.json --model model.lav", "proof.json --coq"],
    "query": ["builtin:chain x2 --given y1=0.3,0.1"],
    "sample": ["builtin:chain --n 500 --output data.csv"],
}


def _list(text: str) -> list[str]:
    """Split an argument at its commas, except those inside brackets, as in T[0,1]."""
    return [item.strip() for item in re.split(r",(?![^\[]*\])", text) if item.strip()]


def _whole(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def parse(argv: Sequence[str] | None) -> Namespace:
    """Parse the arguments.

    A code such as -99,-98 is first joined to its `--missing`, or argparse would take it for an option.
    """
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        if words[-1:] == ["--missing"] and not word[2:3].isalpha():
            words[-1] += f"={word}"
        else:
            words.append(word)
    return parser().parse_args(words)


def refuse(args: Namespace, names: Iterable[str], reason: str) -> None:
    """Raise an error with the given reason if any of these options was used."""
    for name in names:
        value = getattr(args, name, None)
        if name == "time" and value is False:
            raise GbnError(f"--no-time {reason}")
        if value is not False and value not in (None, [], "sem" if name == "defaults" else None):
            raise GbnError(f"--{name.replace('_', '-')} {reason}")


def parser() -> ArgumentParser:
    about = "Prove, fit and bound linear Gaussian Bayesian networks. NODES is a list such as x1,x2 or x[0]."
    example = "For example: gbn-sym analyze model.lav data.csv. Each command has its own --help."
    top = ArgumentParser(prog="gbn-sym", description=about, epilog=example, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"gbn-sym {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_own in (
        (
            "analyze",
            "prove what a model implies, and fit it to any data; with no model, a demonstration",
            _analyze,
        ),
        ("fit", "fit a model by maximum likelihood", _fit),
        ("prove", "prove identifiability, or with an option another claim", _prove),
        ("compare", "prove whether two models are nested or equivalent, and test them on any data", _compare),
        ("check", "verify certificates and print what they prove", _check),
        ("query", "conditional means, covariances and information, at the values that the model carries", _query),
        ("sample", "draw rows as CSV, at the values that the model carries", _sample),
    ):
        sub = commands.add_parser(
            name,
            help=purpose,
            description=textwrap.fill(purpose, 78),
            epilog="\n".join(["examples:", *(f"  gbn-sym {name} {words}" for words in _EXAMPLES[name])]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.add_argument("--json", action="store_true", help="print strict JSON")
        if name != "check":
            sub.add_argument("model", metavar="MODEL", nargs="?" if name == "analyze" else None, help=_MODEL)
            sub.add_argument("--encoding", help="of text files, where it is not UTF-8, UTF-16 or Windows-1252")
        if name in ("analyze", "prove", "compare"):
            sub.add_argument("--timeout", type=float, default=60.0, metavar="SECONDS", help="for each proof (60)")
        if name in ("analyze", "prove", "check", "query"):
            sub.add_argument("--steps", type=_whole, metavar="N", help="the length to give a series")
        if name in ("analyze", "fit", "compare", "sample"):
            sub.add_argument("--seed", type=_whole, default=0, help="of the random numbers (0)")
        _syntax(sub)
        if name not in ("query", "sample"):
            _groups(sub, name)
        add_own(sub)
    return top


def _syntax(sub: ArgumentParser) -> None:
    add = sub.add_argument_group("for a model in lavaan syntax").add_argument
    functions = ["sem", "cfa", "growth", "lavaan"]
    add("--defaults", choices=functions, default="sem", help="the function of lavaan that it is written for (sem)")
    add("--std-lv", action="store_true", help="fix each latent variance at 1, in place of the first loading")
    add("--orthogonal", action="store_true", help="leave the latent variables uncorrelated")
    add("--fixed-x", action="store_true", help="take the covariates as known inputs")


def _groups(sub: ArgumentParser, command: str) -> None:
    add = sub.add_argument_group("for several groups").add_argument
    if command in ("analyze", "fit", "compare"):
        add("--group", metavar="COLUMN", help="of DATA; each group has its own parameters, but for those with a label")
    if command != "fit":
        add("--groups", type=_list, metavar="N|A,B", help="their number or their names, where there are no DATA")
    for flag, purpose in (
        ("--equal", "what they share: loadings, intercepts, means, regressions, residuals, lv.variances and so on"),
        ("--partial", "the exceptions to that, such as 'visual=~x2,x3~1'"),
    ):
        add(flag, type=_list, action="extend", default=[], metavar="A,B", help=purpose)


def _analyze(sub: ArgumentParser) -> None:
    _fit(sub, "?")
    sub.add_argument("--report", metavar="FILE", help="also write a self-contained HTML page")


def _compare(sub: ArgumentParser) -> None:
    sub.add_argument("other", metavar="MODEL", help="the second model, for which the same options hold")
    _data(sub, "?")
    sub.add_argument("--observed", nargs="+", metavar="NODES", help="in place of the nodes that are not hidden")
    _proof_files(sub)


def _fit(sub: ArgumentParser, nargs: str | None = None) -> None:
    _data(sub, nargs)
    _series_data(sub)


def _data(sub: ArgumentParser, nargs: str | None) -> None:
    sub.add_argument("data", metavar="DATA", nargs=nargs, help=_DATA)
    add = sub.add_argument_group("for reading DATA").add_argument
    add("--n", type=_whole, help="marks DATA as a covariance matrix or summary table of N observations")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', where the file is unclear")
    add("--sheet", help="of a workbook")
    add("--missing", action="append", metavar="CODE", help="marks a missing cell; repeat it, or list -99,-98")
    add("--names", metavar="A,B,C", help="the columns of a file that has no header")
    group = sub.add_argument_group("for the fit")
    add = group.add_argument
    add("--mean", choices=["free", "model"], help="free intercepts, or the model's offsets")
    add("--information", choices=["expected", "observed"], help="which of them the standard errors come from")
    add("--meanstructure", action="store_true", help="count free means in AIC, BIC and SRMR, as lavaan's option does")
    add("--listwise", action="store_true", help="leave out each row that has a missing cell")
    robust = group.add_mutually_exclusive_group().add_argument
    robust("--robust", action="store_true", help="sandwich errors and the scaled chi-square, as in lavaan's MLR")
    robust("--mlm", action="store_true", help="Satorra and Bentler's errors and scaled chi-square, as in lavaan's MLM")
    add("--cluster", metavar="COLUMN", help="robust errors that allow for dependence within these clusters")
    add("--likelihood", choices=["normal", "wishart"], help="wishart counts n - 1 rows, as LISREL and AMOS do")
    add("--starts", type=_whole, default=1, help="how many starts to try (1)")


def _series_data(sub: ArgumentParser) -> None:
    series = sub.add_argument_group("for a series, whose DATA have one row for each step")
    series.add_argument("--by", metavar="COLUMN", help="tells the series of a panel apart")
    time = series.add_mutually_exclusive_group()
    time.add_argument("--time", metavar="COLUMN", help="has the time, where that is not evident")
    time.add_argument("--no-time", dest="time", action="store_const", const=False, help="each row is the next step")
    series.add_argument("--forecast", type=_whole, metavar="N", help="forecast so many steps")
    series.add_argument("--inputs", metavar="FILE", help="the inputs and varying values of those steps")


def _prove(sub: ArgumentParser) -> None:
    add = sub.add_mutually_exclusive_group().add_argument
    add("--independent", nargs=2, metavar="NODES", help="are these two sets independent?")
    add("--rank", nargs=2, metavar="NODES", help="the generic rank of their covariance")
    add("--effect", nargs=2, metavar=("CAUSE", "OUTCOME"), help="is this total effect identifiable?")
    add("--constraints", action="store_true", help="the equality constraints on the observed moments")
    add("--function", metavar="FORMULA", help='is a function such as "a*b" identifiable?')
    add = sub.add_argument
    add("--global", dest="scope", action="store_const", const="global", default="local", help="with formulas and twins")
    add("--given", nargs="+", metavar="NODES", help="for --independent and --rank")
    add("--observed", nargs="+", metavar="NODES", help="in place of the nodes that are not hidden")
    _proof_files(sub)


def _proof_files(sub: ArgumentParser) -> None:
    sub.add_argument("--save", metavar="FILE", help="write the certificate")
    sub.add_argument("--coq", metavar="FILE", help="write the verdict as a Coq theorem, with its proof")


def _check(sub: ArgumentParser) -> None:
    add = sub.add_argument
    add("certificates", metavar="CERTIFICATE", nargs="+", help="a file from prove --save")
    add("--timeout", type=float, metavar="SECONDS", help="for each certificate (60), and for Coq (600)")
    add("--coq", action="store_true", help="have Coq check each verdict too, and list its axioms")
    add(
        "--model",
        action="append",
        metavar="FILE",
        help="confirm that they are about this model; twice for a comparison",
    )
    add("--observed", nargs="+", metavar="NODES", help="with --model: confirm that they observe these")


def _query(sub: ArgumentParser) -> None:
    add = sub.add_argument
    add("nodes", metavar="NODES", nargs="+", help="whose law to show")
    add("--given", nargs="+", metavar="NODE[=VALUE]", help="such as y=0.3,0.1; values are needed for a mean")
    add("--information", metavar="NODES", help="the mutual information with these nodes instead")
    _values(sub)


def _sample(sub: ArgumentParser) -> None:
    add = sub.add_argument
    add("--n", type=_whole, help="how many rows (1000); of a series, the steps")
    add("--inputs", metavar="FILE", help="the inputs and varying values of each row")
    add("--hidden", action="store_true", help="include the hidden nodes")
    add("--output", metavar="FILE", help="in place of standard output")
    _values(sub)


def _values(sub: ArgumentParser) -> None:
    sub.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", help="values for parameters")
