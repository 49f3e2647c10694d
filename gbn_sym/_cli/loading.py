"""The model and the data that a command names."""

from __future__ import annotations

import inspect
import re
from argparse import Namespace
from collections.abc import Iterator

from .. import models
from .._api import files
from .._api.network import Network
from .._api.series import Series
from .._data.experiment import Data, Experiment
from .._data.history import History
from .._errors import GbnError, at, choose, count

_SERIES_OPTIONS = ("steps", "by", "time", "forecast")
_WORDS: dict[str, object] = {"true": True, "false": False, "none": None}


def load(name: str, encoding: str | None = None) -> Network | Series:
    return (
        _builtin(name.removeprefix("builtin:"))
        if name.startswith("builtin:")
        else files.read_model(name, encoding=encoding)
    )


def _builtin(call: str) -> Network | Series:
    """Such as arma(1,1,mean=true). An argument is a whole number, true, false, none or a word."""
    match = re.fullmatch(r"([^(]*)\((.*)\)", call.strip())
    name, items = (match[1], match[2].split(",")) if match else (call, [])
    choose("a built-in model", name, models.__all__)
    build = getattr(models, name)
    signature = inspect.signature(build)
    args: list[object] = []
    keywords: dict[str, object] = {}
    try:
        for item in filter(str.strip, items):
            key, _, text = (part.strip(" '\"") for part in item.rpartition("="))
            value = int(text) if re.fullmatch("-?[0-9]{1,9}", text) else _WORDS.get(text.casefold(), text)
            if key in keywords or (keywords and not key):
                raise TypeError(f"{item.strip()!r} is out of place")
            if key:
                keywords[key] = value
            else:
                args.append(value)
        signature.bind(*args, **keywords)
    except TypeError as error:
        raise GbnError(
            f"builtin:{call}: {error}; write 'builtin:{name}(...)' with {', '.join(signature.parameters)}"
        ) from None
    with at(f"builtin:{call}"):
        return build(*args, **keywords)


def model_of(args: Namespace) -> Network | Series:
    model = load(args.model, args.encoding)
    if not isinstance(model, Series):
        refuse_series_options(args, f"{args.model} is a network")
    return model


def refuse_series_options(args: Namespace, reason: str) -> None:
    for name in _SERIES_OPTIONS if args.command == "sample" else (*_SERIES_OPTIONS, "inputs"):
        if (value := getattr(args, name, None)) is not None:
            raise GbnError(f"--{'no-time' if value is False else name} applies to a series, but {reason}")


def steps_of(args: Namespace) -> int:
    if args.steps is None:
        raise GbnError(f"a series has no length, and {args.command} needs one; give it with --steps N")
    return count("--steps", args.steps)


def _missing(args: Namespace) -> str | None:
    return ",".join(args.missing) if args.missing else None


def _options(args: Namespace) -> dict[str, str | None]:
    return {"model_encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet}


def data_of(args: Namespace, net: Network) -> Data:
    """The data in a form that can be used more than once."""
    from .._api.estimate import moments

    experiment = Experiment(net, args.data, n=args.n)
    data = files.opened(experiment, missing=_missing(args), names=args.names, **_options(args)).data
    assert data is not None
    return moments(net, data) if isinstance(data, Iterator) else data


def history_in(args: Namespace, series: Series) -> tuple[History, History | None]:
    """The data, and the steps to forecast; these are read now, so that a fault in them does not wait for the fit."""
    from .._formats.histories import read_future, read_history

    if args.n is not None:
        raise GbnError("--n marks DATA as a covariance matrix, but a series takes one row for each step")
    if args.inputs is not None and args.forecast is None:
        raise GbnError("--inputs goes with --forecast")
    file = files.table_file(args.data, _missing(args), args.names, **_options(args))
    history = read_history(series._recurrence, file, args.by, args.time)
    if args.forecast is None:
        return history, None
    inputs = None if args.inputs is None else files.table_file(args.inputs, None, None, model_encoding=args.encoding)
    return history, read_future(series._recurrence, history, count("--forecast", args.forecast), inputs)
