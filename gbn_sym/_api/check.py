"""Checking certificates. Unless a model is given, this imports the standard library alone."""

from __future__ import annotations

import os
from typing import Any

from .._checker import FORMATS, load, verify
from .._checker.claim import Claim
from .._checker.strict import InvalidCertificate
from .._errors import listing


class Unreadable(InvalidCertificate):
    """The file cannot be opened at all."""


def check(certificate: Any, model: Any = None, *, timeout: float = 60.0) -> Claim:
    """Verify a certificate (a file, its JSON object, or a proof) and return its claim, which prints in words.

    With `model` (a network, a file, a `gs.Experiment`, or a list of them), it must be about that model, and may
    observe none of its hidden nodes. Where an experiment names `observed`, it must observe exactly those.
    Raises `InvalidCertificate` otherwise.
    """
    if isinstance(certificate, str | os.PathLike):
        try:
            certificate = load(certificate)
        except OSError as error:
            raise Unreadable(f"{certificate} cannot be read: {error.strerror}") from None
    if getattr(certificate, "certificate", certificate) is None:
        raise InvalidCertificate("there is no certificate, since the verdict is unknown")
    certificate = getattr(certificate, "certificate", certificate)
    claim = verify(certificate, timeout)
    if model is not None:
        _require_about(certificate, model if isinstance(model, list | tuple) else [model])
    return claim


def _require_about(certificate: dict[str, Any], models: Any) -> None:
    from .._model.spec import to_spec
    from .files import read_model
    from .network import experiments_of
    from .selected_network import allows, population

    experiments = experiments_of([read_model(m) if isinstance(m, str | os.PathLike) else m for m in models])
    roots = certificate["format"] != FORMATS[0]
    specs = [to_spec(population(experiment.net)[0], certificate=True, roots=roots) for experiment in experiments]
    if certificate["model"] != (specs if len(specs) > 1 else specs[0]):
        raise InvalidCertificate("the certificate is valid, but it is about another model")
    if not all(allows(experiment.net, certificate["claim"]) for experiment in experiments):
        raise InvalidCertificate("the certificate is valid, but it is about the population before selection")
    for experiment, patterns in zip(experiments, certificate["claim"].get("observed", ())):
        structure = experiment.net._structure
        items = [item if isinstance(item, str) else tuple(item) for pattern in patterns for item in pattern]
        claimed, allowed = structure.informative(items), structure.informative(experiment.observed)
        extra = listing(map(structure.label, sorted(set(claimed) - set(allowed))))
        absent = listing(map(structure.label, sorted(set(allowed) - set(claimed))))
        if extra and experiment.observed is None:
            raise InvalidCertificate(
                f"the certificate is valid, but it observes {extra}, which the model hides; "
                "if that is meant, name the observed nodes (gs.Experiment(net, observed=...), --observed)"
            )
        if extra:
            raise InvalidCertificate(f"the certificate is valid, but it observes {extra}, and the experiment does not")
        if absent and experiment.observed is not None:
            raise InvalidCertificate(f"the certificate is valid, but it leaves out {absent}, which is observed")
