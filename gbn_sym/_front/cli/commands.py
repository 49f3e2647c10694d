"""The subcommands of `gbn-sym`, except `check`. Each takes the parsed arguments and returns the exit status."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import GbnError, ModelError
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.atomic_write import replacing, write_text
from gbn_sym._core.utilities.text_tables import number, printable, table

from ..api.network import Network, network
from ..api.series import Series
from ..report.forecast import Forecast
from ..report.json_values import fit_values, proof_values, strict
from .arguments import GROUP_OPTIONS, NETWORK_FIT_OPTIONS, SYNTAX_OPTIONS, refuse
from .loading import history_in, load, model_of, networks_of, refuse_series_options, samples_in, steps_of
from .output import note
from .simulated_rows import network_rows, series_rows

if TYPE_CHECKING:
    from gbn_sym._symbolic.proof.proof import Proof

    from ..api.fit_result import Fit
    from ..api.fitting import Samples
    from ..api.series_fit import SeriesFit
    from ..report.analysis import Analysis


def analyze(args: Namespace) -> int:
    """Prove what can be proved about a model, and fit it if there are data. Without a model, run the demonstration."""
    if args.n is not None and args.data is None:
        raise GbnError("--n marks DATA as a covariance matrix, but there is no DATA")
    if args.data is None:
        options = "decimal sheet missing names mean by time forecast inputs group"
        refuse(args, (*options.split(), *NETWORK_FIT_OPTIONS), "applies to DATA, but there is no DATA")
    if args.report:
        from ..report.html_page import page  # now, so that a missing matplotlib is reported before the work

        _refuse_overwriting_inputs(args, args.report)
    with progress.stage("analyze"):
        result = _analysis(args)
        if args.report:
            write_text(args.report, page(result))
            note(f"wrote {args.report}")
        with progress.stage("report"):
            output = result.values() if args.json else result.text()
    _print(args, output)
    return int(result.fit is not None and not result.fit.converged)


def _analysis(args: Namespace) -> Analysis:
    from ..report import run_analysis

    if args.model is None:
        refuse_series_options(args, "there is no MODEL")
        refuse(args, (*SYNTAX_OPTIONS, *GROUP_OPTIONS), "applies to a MODEL, but there is no MODEL")
        return run_analysis.demonstrate(args.seed, args.timeout)
    with _collect_warnings() as notes:
        net = _model(args)
        if isinstance(net, Series):
            steps = None if args.steps is None else steps_of(args)
            fitted, forecast = _fit_series(args, net) if args.data else (None, None)
            result = replace(
                run_analysis.analyze_series(args.model, net, steps, fitted, args.timeout), forecast=forecast
            )
        elif args.data:
            samples = _samples(args, net)
            estimate = _fit_network(args, samples)
            result = run_analysis.analyze(args.model, samples.experiments, estimate, args.timeout, args.mean)
        else:
            result = run_analysis.analyze(args.model, list(map(Experiment, networks_of(args, net))), None, args.timeout)
    return replace(result, source=args.data or "", warned=notes)


def fit(args: Namespace) -> int:
    """Fit a model and print the summary. The notes go to standard error."""
    result: Fit
    with progress.stage("fit"), _collect_warnings() as notes:
        net = _model(args)
        if isinstance(net, Series):
            result, forecast = _fit_series(args, net)
        else:
            result, forecast = _fit_network(args, _samples(args, net)), None
    if args.json:
        _print(args, fit_values(result, notes) | ({"forecast": forecast.values()} if forecast else {}))
    else:
        _print(args, result.summary(notes=False) + (f"\n\n{forecast.text()}" if forecast else ""))
    for text in result.notes:
        if text not in notes:
            note(f"note: {text}")
    return int(not result.converged)


@contextmanager
def _collect_warnings() -> Iterator[list[str]]:
    """Show each warning once, and keep it for the notes of the result."""
    notes: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            note(f"note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield notes


def prove(args: Namespace) -> int:
    """Decide one claim about a model, and save its certificate or its Coq file if that is asked for."""
    from ..api import prove as prover

    net = _model(args)
    steps = steps_of(args) if isinstance(net, Series) and not args.constraints else None
    pair = args.independent or args.rank
    if (args.given and not pair) or (args.observed and pair):
        raise GbnError("--given goes with --independent or --rank, and --observed with the other claims")
    if args.scope == "global" and pair:
        raise GbnError("--global is about identifiability, and goes with neither --independent nor --rank")
    _refuse_overwriting_inputs(args, args.save, args.coq)
    if args.constraints:
        return _list_constraints(args, net)
    nets = [] if isinstance(net, Series) else networks_of(args, net)
    if len(nets) > 1 and pair:
        raise GbnError("--independent and --rank are about one network, not about several groups")
    model = nets if len(nets) > 1 else net
    given = _nodes(net, args.given or [])
    observed = _nodes(net, args.observed) if args.observed else None
    proof: Proof
    if pair or args.effect:
        a, b = (_nodes(net, [side]) for side in pair or args.effect)
    if pair:
        decide = prover.prove_rank if args.rank else prover.prove_independence
        proof = decide(net, a, b, given, steps=steps, timeout=args.timeout)
    elif args.effect:
        proof = prover.prove_effect(model, a, b, observed=observed, scope=args.scope, steps=steps, timeout=args.timeout)
    else:
        proof = prover.prove_identifiability(
            model, observed, function=args.function, scope=args.scope, steps=steps, timeout=args.timeout
        )
    _print(args, proof_values(proof) if args.json else proof.summary())
    _write_proof(args, proof)
    return 0


def _list_constraints(args: Namespace, net: Network | Series) -> int:
    from ..api.constraints import implied_constraints

    if isinstance(net, Series):
        raise GbnError(f"--constraints applies to a network, but {args.model} is a series")
    if args.scope == "global":
        raise GbnError("--global is about identifiability, and does not go with --constraints")
    observed = _nodes(net, args.observed) if args.observed else None
    found = implied_constraints(networks_of(args, net), observed, timeout=args.timeout)
    listed = [{"kind": each.kind, "degree": each.degree, "equation": each.summary()} for each in found]
    values = {
        "constraints": listed,
        "complete": found.complete,
        "missing": found.missing,
        "reason": found.reason or None,
    }
    _print(args, values if args.json else found.summary())
    _write_proof(args, found.proof)
    return 0


def compare(args: Namespace) -> int:
    """Decide how two models are related, and test the one against the other if there are data."""
    from ..report.two_models import TwoModels

    names = args.model, args.other
    _refuse_overwriting_inputs(args, args.save, args.coq)
    if args.data is None:
        options = "n", "decimal", "sheet", "missing", "names", "mean", "information", "group", *NETWORK_FIT_OPTIONS
        refuse(args, options, "applies to DATA, but there is no DATA")
    else:
        refuse(args, ["observed"], "goes without DATA; mark the other nodes as hidden in the models")
    nets = []
    for name in names:
        if isinstance(net := load(name, args), Series):
            raise GbnError(f"{name} is a series, but compare takes two networks; gs.compare tests two fitted series")
        nets.append(net)
    with progress.stage("compare"), _collect_warnings() as notes:
        if args.data is None:
            models, fits = [networks_of(args, net) for net in nets], []
        else:
            samples = [_samples(args, net) for net in nets]
            models = [[network(each.net) for each in own.experiments] for own in samples]
            fits = [_fit_network(args, own) for own in samples]
        observed = _nodes(nets[0], args.observed) if args.observed else None
        result = TwoModels(names, models, fits, observed, args.timeout)
        output = result.values(notes) if args.json else result.text()
    _print(args, output)
    _write_proof(args, result.proof)
    return int(not all(fit.converged for fit in fits))


def _write_proof(args: Namespace, proof: Proof) -> None:
    """Write the certificate and the Coq file, if they are asked for."""
    if proof.certificate is None and (args.save or args.coq):
        note("note: nothing was written, as there is no certificate")
        return
    if args.save:
        proof.save(args.save)
    if args.coq:
        write_text(args.coq, proof.to_coq())
        if not re.fullmatch(r"[^\W\d][\w']*\.v", os.path.basename(args.coq)):
            note(f"note: coqc will refuse the name of {args.coq}; it takes letters, digits and _, and then .v")


def query(args: Namespace) -> int:
    """Print the conditional mean and covariance of some nodes, or a mutual information."""
    model = _model(args)
    net = model.unroll(steps_of(args)) if isinstance(model, Series) else model
    law = net.at(_parameter_values(net, args.set))
    nodes = _nodes(net, args.nodes)
    items = args.given or []
    values = dict(map(_assignment, (item for item in items if "=" in item and item not in net.nodes)))
    given = [*values, *_nodes(net, [item for item in items if "=" not in item or item in net.nodes])]
    if args.information:
        with progress.stage("query"):
            nats = law.mutual_information(nodes, _nodes(net, [args.information]), given)
        _print(args, {"mutual_information": nats} if args.json else f"mutual information: {nats:.10g} nats")
        return 0
    if values and len(values) < len(given):
        raise GbnError(f"--given has values for some nodes but none for {given[len(values)]!r}")
    names = [net._structure.label(c) for c in net._structure.select(nodes)]
    with progress.stage("query"):
        cov = law.cov(nodes, given)
        mean = law.mean(nodes, values) if len(values) == len(given) else None
    columns = cov if mean is None else np.column_stack([mean, cov])
    rows = [(name, *(number(x, 6) for x in row)) for name, row in zip(names, columns.tolist())]
    titles = [f"cov {name}" for name in names]
    text = table(["", *titles] if mean is None else ["", "mean", *titles], rows)
    _print(args, {"names": names, "given": given, "mean": mean, "cov": cov} if args.json else text)
    return 0


def sample(args: Namespace) -> int:
    """Simulate rows from a model, and write them as CSV or JSON."""
    from gbn_sym._io.tables.table_file import write_csv

    model = _model(args)
    nodes = [name for name in model.nodes if args.hidden or name not in model.hidden]
    if not nodes:
        raise ModelError("every node is hidden; add --hidden")
    _refuse_overwriting_inputs(args, args.output)
    values = _parameter_values(model, args.set)
    if isinstance(model, Series):
        names, chunks = series_rows(args, model, values, nodes)
    else:
        names, chunks = network_rows(args, model, values, nodes)
    with (
        replacing(args.output) if args.output else nullcontext(sys.stdout) as stream,
        progress.hidden(stream.isatty()),  # rows on the terminal show the progress themselves
        progress.stage("sampling, block") as stage,
    ):
        chunks = stage.counted(chunks)
        if args.json:
            print(json.dumps({"names": names, "rows": [row for chunk in chunks for row in strict(chunk)]}), file=stream)
        else:
            write_csv(stream, names, chunks)
    return 0


def _print(args: Namespace, result: object) -> None:
    print(json.dumps(strict(result), indent=1, allow_nan=False) if args.json else printable(str(result)))


def certified_model(args: Namespace) -> Series | list[Experiment]:
    """Load the model that `check --model` compares the certificates with."""
    nets = []
    for model in (load(name, args) for name in args.model):
        if isinstance(model, Series):
            if len(args.model) > 1 or args.observed:
                raise GbnError("a series is checked alone, with --steps and without --observed")
            steps_of(args)
            return model
        observed = _nodes(model, args.observed) if args.observed else None
        nets += [Experiment(net, observed=observed) for net in networks_of(args, model)]
    refuse_series_options(args, "the model is a network")
    return nets


def compared_models(args: Namespace) -> list[list[Experiment]]:
    """Load the two models that `check --model` compares a certificate of nesting or equivalence with."""
    if len(args.model) != 2:
        raise GbnError("this certificate compares two models, so give --model twice, in the order of the proof")
    pair = [certified_model(Namespace(**vars(args) | {"model": [name]})) for name in args.model]
    if any(isinstance(model, Series) for model in pair):
        raise GbnError("this certificate compares two networks, but a model is a series")
    return [model for model in pair if not isinstance(model, Series)]


@progress.stage("reading the model")
def _model(args: Namespace) -> Network | Series:
    return model_of(args)


@progress.stage("reading the data")
def _samples(args: Namespace, net: Network) -> Samples:
    return samples_in(args, net)


def _fit_network(args: Namespace, samples: Samples) -> Fit:
    from gbn_sym._numeric.fit.fitting import Options

    from ..api.fitting import fit_samples

    options = Options(
        args.information,
        starts=args.starts,
        seed=args.seed,
        likelihood=args.likelihood or "normal",
        meanstructure=args.meanstructure,
        is_mlm=args.mlm,
    )
    return fit_samples(samples, args.mean, None, options)


def _fit_series(args: Namespace, series: Series) -> tuple[SeriesFit, Forecast | None]:
    from ..api import fitting

    with progress.stage("reading the data"):
        history, future = history_in(args, series)
    result = fitting.fit(
        series, history, mean=args.mean, information=args.information, starts=args.starts, seed=args.seed
    )
    return result, None if future is None else Forecast(result.forecast(args.forecast, future), future)


def _refuse_overwriting_inputs(args: Namespace, *outputs: str | None) -> None:
    for output in filter(None, outputs):
        for source in filter(None, (getattr(args, name, None) for name in ("model", "other", "data", "inputs"))):
            if os.path.exists(output) and os.path.exists(source) and os.path.samefile(output, source):
                raise GbnError(f"{output} is an input of this command, so it will not be overwritten")


def _nodes(net: Network | Series, items: list[str]) -> list[str]:
    """Return the node names in the arguments. An argument is split at commas unless it is itself a node's name."""
    known = set(net.nodes)
    return [name for item in items for name in ([item] if item in known else map(str.strip, item.split(",")))]


def _assignment(item: str) -> tuple[str, np.ndarray]:
    """Parse NAME=NUMBER or NAME=NUMBER,NUMBER,... into the name and an array."""
    name, _, text = item.rpartition("=")
    try:
        values = np.array([complex(cell) for cell in text.split(",")])
    except ValueError:
        raise GbnError(f"{item!r} is not of the form NAME=NUMBER or NAME=NUMBER,NUMBER,...") from None
    return name, values if values.imag.any() else values.real


def _parameter_values(net: Network | Series, items: list[str]) -> dict[str, np.ndarray]:
    """Parse the `--set` arguments into values by parameter. A matrix is given row by row."""
    values = dict(map(_assignment, items))
    params = net.params
    for name in values.keys() & params.keys():
        whole = values[name].size == params[name].rows * params[name].columns
        values[name] = values[name].reshape(params[name].size) if whole else values[name].squeeze()
    return values
