"""What each command does. Each returns its exit status."""

from __future__ import annotations

import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import models
from .._api import files
from .._api.network import Network
from .._atomic import replacing, write_text
from .._data.experiment import Data, Experiment
from .._errors import GbnError, ModelError, choose
from .._show.values import fit_values, proof_values, strict
from .._text import number, printable, table
from .output import note

if TYPE_CHECKING:
    from .._api.fit import Fit
    from .._proving.proof import Proof


def analyze(args: Namespace) -> int:
    from .._show import analysis

    if args.n is not None and args.data is None:
        raise GbnError("--n marks DATA as a covariance matrix, but there is no DATA")
    unused = [name for name in ("decimal", "sheet", "missing", "names", "mean") if getattr(args, name) is not None]
    if unused and args.data is None:
        raise GbnError(f"--{unused[0]} applies to DATA, but there is no DATA")
    if args.report:
        from .._show.report import page  # now, so that a missing matplotlib is reported before the work

        _protect(args, args.report)
    if args.model is None:
        result = analysis.demonstrate(args.seed, args.timeout)
    else:
        with _collected() as notes:
            net = load(args.model, args.encoding)
            data = _data(args, net) if args.data else None
            result = analysis.analyze(args.model, net, data, args.n, args.data, args.timeout, partial(_fitted, args))
        result = replace(result, warned=notes)
    if args.report:
        write_text(args.report, page(result))
        note(f"wrote {args.report}")
    _print(args, result.values() if args.json else result.text())
    return int(result.fit is not None and not result.fit.converged)


def fit(args: Namespace) -> int:
    with _collected() as notes:
        net = load(args.model, args.encoding)
        result = _fitted(args, net, _data(args, net))
    _print(args, fit_values(result, notes) if args.json else result.summary(notes=False))
    for text in result.notes:
        if text not in notes:
            note(f"note: {text}")
    return int(not result.converged)


@contextmanager
def _collected() -> Iterator[list[str]]:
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
    from .._api import prove as prover

    net = load(args.model, args.encoding)
    pair = args.independent or args.rank
    if (args.given and not pair) or (args.observed and pair):
        raise GbnError("--given goes with --independent or --rank, and --observed with the other claims")
    _protect(args, args.save, args.coq)
    given = _nodes(net, args.given or [])
    observed = _nodes(net, args.observed) if args.observed else None
    proof: Proof
    if pair or args.effect:
        a, b = (_nodes(net, [side]) for side in pair or args.effect)
    if pair:
        proof = (prover.prove_rank if args.rank else prover.prove_independence)(net, a, b, given, timeout=args.timeout)
    elif args.effect:
        proof = prover.prove_effect(net, a, b, observed=observed, timeout=args.timeout)
    else:
        proof = prover.prove_identifiability(net, observed, function=args.function, timeout=args.timeout)
    _print(args, proof_values(proof) if args.json else proof.summary())
    if proof.certificate is None and (args.save or args.coq):
        note("note: nothing was written, as there is no certificate")
        return 0
    if args.save:
        proof.save(args.save)
    if args.coq:
        write_text(args.coq, proof.to_coq())
    return 0


def query(args: Namespace) -> int:
    net = load(args.model, args.encoding)
    law = net.at(_settings(net, args.set))
    nodes = _nodes(net, args.nodes)
    items = args.given or []
    values = dict(map(_assignment, (item for item in items if "=" in item and item not in net.nodes)))
    given = [*values, *_nodes(net, [item for item in items if "=" not in item or item in net.nodes])]
    if args.information:
        nats = law.mutual_information(nodes, _nodes(net, [args.information]), given)
        _print(args, {"mutual_information": nats} if args.json else f"mutual information: {nats:.10g} nats")
        return 0
    if values and len(values) < len(given):
        raise GbnError(f"--given has values for some nodes but none for {given[len(values)]!r}")
    names = [net._structure.label(c) for c in net._structure.select(nodes)]
    cov = law.cov(nodes, given)
    mean = law.mean(nodes, values) if len(values) == len(given) else None
    columns = cov if mean is None else np.column_stack([mean, cov])
    rows = [(name, *(number(x, 6) for x in row)) for name, row in zip(names, columns.tolist())]
    titles = [f"cov {name}" for name in names]
    text = table(["", *titles] if mean is None else ["", "mean", *titles], rows)
    _print(args, {"names": names, "given": given, "mean": mean, "cov": cov} if args.json else text)
    return 0


def sample(args: Namespace) -> int:
    from .._formats.table_file import write_csv

    net = load(args.model, args.encoding)
    law = net.at(_settings(net, args.set))
    nodes = net.nodes if args.hidden else net.observed
    if not nodes:
        raise ModelError("every node is hidden; add --hidden")
    _protect(args, args.output)
    names = [net._structure.label(c) for c in net._structure.select(nodes)]
    rng = np.random.default_rng(args.seed)
    step = max(1, 500_000 // sum(net.dims.values()))

    def chunks() -> Iterator[np.ndarray]:
        for done in range(0, args.n, step):
            draws = law.sample(min(step, args.n - done), rng)
            yield np.hstack([draws[name] for name in nodes])

    with replacing(args.output) if args.output else nullcontext(sys.stdout) as stream:
        if args.json:
            print(
                json.dumps({"names": names, "rows": [row for chunk in chunks() for row in strict(chunk)]}), file=stream
            )
        else:
            write_csv(stream, names, chunks())
    return 0


def _print(args: Namespace, result: object) -> None:
    print(json.dumps(strict(result), indent=1, allow_nan=False) if args.json else printable(str(result)))


def experiments(models: list[str], observed: list[str] | None) -> list[Experiment]:
    return [Experiment(net, observed=_nodes(net, observed) if observed else None) for net in map(load, models)]


def load(name: str, encoding: str | None = None) -> Network:
    if name.startswith("builtin:"):
        choose("a built-in model", name := name.removeprefix("builtin:"), models.__all__)
        return getattr(models, name)()
    return files.read_model(name, encoding=encoding)


def _data(args: Namespace, net: Network) -> Data:
    """The data in a form that can be used more than once."""
    from .._api.estimate import moments

    options = {"model_encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet, "names": args.names}
    missing = ",".join(args.missing) if args.missing else None
    data = files.opened(Experiment(net, args.data, n=args.n), missing=missing, **options).data
    assert data is not None
    return moments(net, data) if isinstance(data, Iterator) else data


def _fitted(args: Namespace, net: Network, data: Data) -> Fit:
    from .._api import estimate

    return estimate.fit(
        net, data, args.n, mean=args.mean, information=args.information, starts=args.starts, seed=args.seed
    )


def _protect(args: Namespace, *outputs: str | None) -> None:
    for output in filter(None, outputs):
        for source in filter(None, (args.model, getattr(args, "data", None))):
            if os.path.exists(output) and os.path.exists(source) and os.path.samefile(output, source):
                raise GbnError(f"{output} is an input of this command, so it will not be overwritten")


def _nodes(net: Network, items: list[str]) -> list[str]:
    known = set(net.nodes)
    return [name for item in items for name in ([item] if item in known else map(str.strip, item.split(",")))]


def _assignment(item: str) -> tuple[str, np.ndarray]:
    name, _, text = item.rpartition("=")
    try:
        values = np.array([complex(cell) for cell in text.split(",")])
    except ValueError:
        raise GbnError(f"{item!r} is not of the form NAME=NUMBER or NAME=NUMBER,NUMBER,...") from None
    return name, values if values.imag.any() else values.real


def _settings(net: Network, items: list[str]) -> dict[str, np.ndarray]:
    """A matrix is given row by row."""
    values = dict(map(_assignment, items))
    params = net.params
    for name in values.keys() & params.keys():
        whole = values[name].size == params[name].rows * params[name].columns
        values[name] = values[name].reshape(params[name].size) if whole else values[name].squeeze()
    return values
