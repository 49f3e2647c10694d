"""`gs.check`, which verifies a certificate and, if asked, that it is about a given model.

The mathematics is checked by `_checker`. Unless a model is given, only the standard library is imported.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias, cast

from gbn_sym._checker import FORMATS, Claim, InvalidCertificate, load, verify
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.type_aliases import Json

if TYPE_CHECKING:
    from gbn_sym._core.data.experiment import Experiment
    from gbn_sym._core.model.structure import Structure
    from gbn_sym._core.series.recurrence import Recurrence
    from gbn_sym._symbolic.proof.proof import Proof

    from .network import Network
    from .series import Series

ModelLike: TypeAlias = "Network | Series | Experiment | str | os.PathLike[str]"
Models: TypeAlias = "ModelLike | Sequence[ModelLike] | Mapping[str, Network]"  # the experiments or groups of one model


class Unreadable(InvalidCertificate):
    """The file cannot be opened at all."""


@progress.stage("checking a certificate")
def check(
    certificate: Proof | Mapping[str, object] | str | os.PathLike[str] | None,
    model: Models | Sequence[Models] | None = None,
    *,
    steps: int | None = None,
    timeout: float = 60.0,
) -> Claim:
    """Verify a certificate, with code that shares nothing with the prover.

    Args:
        certificate: a file, its JSON object, or a proof.
        model: a network, a file, a `gs.Experiment`, or a list of them. The certificate must be about it, and may
            observe none of its hidden nodes. Where an experiment names `observed`, it must observe exactly those.
            For a claim of nesting or equivalence it is the pair of models, in the order of the proof.
        steps: the length, if the model is a `gs.Series`.
        timeout: the seconds after which the certificate is refused.

    Returns:
        The claim that it proves, which prints in words.

    Raises:
        InvalidCertificate: if it is malformed, does not prove its claim, or is about another model.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { a -> b -> c }")
    >>> print(gs.check(gs.prove_independence(net, "a", "c", given="b").certificate, net))
    a is independent of c given b, for all parameter values and all dimensions
    """
    if isinstance(certificate, str | os.PathLike):
        document: Json = read_certificate(certificate)
    elif (document := getattr(certificate, "certificate", certificate)) is None:
        raise InvalidCertificate("there is no certificate, since the verdict is unknown")
    claim = verify(document, timeout)
    if model is not None and document["format"] == FORMATS[3]:
        if steps is not None:
            raise ModelError("this certificate is about networks, so leave out steps=")
        _require_same_constrained_models(document, model)
    elif model is not None:
        _require_same_model(document, _listed(cast("Models", model)), steps)
    elif steps is not None:
        raise ModelError("steps= is the length of a gs.Series, and no model was given")
    return claim


def _listed(model: Models) -> Sequence[ModelLike]:
    if isinstance(model, Mapping):
        return list(model.values())
    return model if isinstance(model, Sequence) and not isinstance(model, str) else [model]


def read_certificate(path: str | os.PathLike[str]) -> dict[str, Json]:
    """Read a certificate's JSON object from a file."""
    try:
        document = load(path)
    except OSError as error:
        raise Unreadable(f"{path} cannot be read: {error.strerror}") from None
    if not isinstance(document, dict):
        raise InvalidCertificate("a certificate must be of type dict")
    return document


def _require_same_model(certificate: Json, models: Sequence[ModelLike], steps: int | None) -> None:
    """Raise unless a valid certificate is about these models and observes what they allow."""
    from .files import read_model
    from .network import experiments_of
    from .selected_network import allows, population
    from .series import with_length

    read = [read_model(m) if isinstance(m, str | os.PathLike) else m for m in models]
    if length := with_length(read[0] if len(read) == 1 else read, steps):
        _require_same_series(certificate, *length)
        return
    experiments = experiments_of(cast("list[Network | Experiment]", read))
    if not _has_model(certificate, [population(experiment.net)[0] for experiment in experiments]):
        raise InvalidCertificate("the certificate is valid, but it is about another model")
    if not all(allows(experiment.net, certificate["claim"]) for experiment in experiments):
        raise InvalidCertificate("the certificate is valid, but it is about the population before selection")
    _require_same_observed(certificate["claim"], experiments)


def _require_same_constrained_models(certificate: Json, given: Models | Sequence[Models]) -> None:
    """The same for a claim of constraints, nesting or equivalence, whose models have their inputs as random nodes."""
    from gbn_sym._core.model.saving import certificate_model
    from gbn_sym._symbolic.constraints.moment_map import constraint_scheme

    from .files import read_model
    from .nesting import with_means
    from .network import experiments_of

    claim, specs = certificate["claim"], [certificate["model"]]
    models = [cast("Models", given)]
    if claim["kind"] != "constraints":
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ModelError("this certificate compares two models, so give both, in the order of the proof")
        models, specs = list(given), [certificate["model"]["first"], certificate["model"]["second"]]
    for model, spec in zip(models, specs):
        read = [read_model(m) if isinstance(m, str | os.PathLike) else m for m in _listed(model)]
        experiments = experiments_of(cast("list[Network | Experiment]", read))
        structures = [each.net._structure for each in experiments]
        if len(structures) != len(claim["observed"]):
            raise InvalidCertificate("the certificate is valid, but it has another number of groups or experiments")
        try:
            columns = [each.select(map(_as_item, pattern)) for each, (pattern,) in zip(structures, claim["observed"])]
        except ModelError:
            raise InvalidCertificate("the certificate is valid, but it is about another model") from None
        if claim["means"] and claim["kind"] != "constraints":
            structures = with_means(list(zip(structures, columns)))
        if spec != (own := certificate_model(constraint_scheme(structures, columns, claim["means"]).structures)):
            order = ", or about these two in the other order" if own in specs else ""
            raise InvalidCertificate(f"the certificate is valid, but it is about another model{order}")
        _require_same_observed(claim, experiments)


def _as_item(item: Json) -> str | tuple[str, int]:
    """A node or a coordinate of a claim, as a network's methods take it."""
    return item if isinstance(item, str) else (item[0], item[1])


def _require_same_observed(claim: Json, experiments: Sequence[Experiment]) -> None:
    """Raise if the claim observes what an experiment hides, or leaves out what it names as observed."""
    for experiment, patterns in zip(experiments, claim.get("observed", ())):
        structure = experiment.net._structure
        items = [_as_item(item) for pattern in patterns for item in pattern]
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


def _has_model(certificate: Json, structures: Sequence[Structure]) -> bool:
    """Return whether the certificate's model is that of these structures.

    A certificate in the first format may treat as opaque some operations that proofs handle exactly, so both encodings
    of the model are tried.
    """
    from gbn_sym._core.model.saving import certificate_model

    ways = (True, False) if certificate["format"] == FORMATS[0] else (True,)
    return any(certificate["model"] == certificate_model(structures, roots) for roots in ways)


def _require_same_series(certificate: Json, recurrence: Recurrence, steps: int) -> None:
    """Raise unless the certificate's model is the network on which its question about the series is decided."""
    from gbn_sym._core.series.diffuse_start import with_large_variance
    from gbn_sym._symbolic.series import UnrolledSeries

    horizon, claim = UnrolledSeries(recurrence, steps), certificate["claim"]

    def select_known(items: Json) -> list[tuple[str, int]]:
        """Return the coordinates of those items of the claim that are nodes of the unrolled series."""
        named = list(map(_as_item, items))
        return horizon.structure.select(
            [x for x in named if (x if isinstance(x, str) else x[0]) in horizon.structure.nodes]
        )

    networks: list[Structure] = []
    with suppress(ModelError):  # the question cannot be put to this series
        if "observed" in claim:
            networks += horizon.scheme(
                [select_known(pattern) for pattern in claim["observed"][0]], claim["means"]
            ).structures
        else:
            if claim.get("rank") == 0 or claim.get("verdict") == "independent" or not horizon.flat:
                networks.append(with_large_variance(horizon.structure, horizon.flat))
            networks.append(horizon.conditioned_on(select_known(claim["given"]), select_known(claim["a"] + claim["b"])))
    if not any(_has_model(certificate, [structure]) for structure in networks):
        raise InvalidCertificate(f"the certificate is valid, but it is about another model than {steps} steps of this")
    nodes, plain = networks[0].nodes, horizon.structure.nodes
    seen = {x if isinstance(x, str) else x[0] for pattern in claim.get("observed", [[]])[0] for x in pattern}
    if hidden := sorted(name for name in seen if plain.get(name, nodes[name]).hidden):
        raise InvalidCertificate(f"the certificate is valid, but it observes {listing(hidden)}, which the series hides")
    if "cause" in (claim.get("target") or {}):
        try:
            horizon.require_unchanged(select_known(claim["target"]["cause"]), networks[0])
        except ModelError as error:
            raise InvalidCertificate(f"the certificate is valid, but not for the series: {error}") from None
