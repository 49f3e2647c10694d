"""Checking certificates. Unless a model is given, this imports the standard library alone."""

from __future__ import annotations

import os
from typing import Any

from .._checker import load, verify
from .._checker.strict import InvalidCertificate
from .._checker.words import Claim


class Unreadable(InvalidCertificate):
    """The file cannot be opened at all."""


def check(certificate: Any, model: Any = None, *, timeout: float = 60.0) -> Claim:
    """Verify a certificate (a file, its JSON object, or a proof) and return its claim, which prints in words.

    With `model` (a network, a file, or a list of them for several experiments), it must be about that model.
    Raises `InvalidCertificate` otherwise.
    """
    if isinstance(certificate, str | os.PathLike):
        try:
            certificate = load(certificate)
        except OSError as error:
            raise Unreadable(f"{certificate} cannot be read: {error.strerror}") from None
    certificate = getattr(certificate, "certificate", certificate)
    claim = verify(certificate, timeout)
    if model is not None:
        from .._model.spec import to_spec
        from .files import read_model
        from .network import network

        given = model if isinstance(model, list | tuple) else [model]
        nets = [read_model(m) if isinstance(m, str | os.PathLike) else network(getattr(m, "net", m)) for m in given]
        specs = [to_spec(net._structure, certificate=True) for net in nets]
        if certificate["model"] != (specs if len(specs) > 1 else specs[0]):
            raise InvalidCertificate("the certificate is valid, but it is about another model")
    return claim
