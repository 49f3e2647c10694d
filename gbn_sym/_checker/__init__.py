"""The certificate checker. It uses the standard library alone, and shares no code with the prover.

A certificate holds a model, a claim and evidence. The checker works out from the model and the evidence what is proved,
and accepts the certificate only if that is exactly the claim. So a fault in the prover's search can cause a refusal,
but not a false claim. The paper has no such part.

Two facts carry nearly every argument. A polynomial identity can be verified exactly, by expanding it. And a polynomial
that is not zero modulo a prime at one rational point is not the zero polynomial, so it is nonzero for almost all
parameter values. We call that value modulo the prime its *residue*. A residue is only ever used to show that something
is not zero, so no step has a probability of error.

Start with `verify` below, and go on to the module for the kind of claim:

- `independence.py` checks independence and ranks. `words.py` does so by matrix algebra, for all dimensions.
- `identifiability.py` checks local identifiability, by bounding the rank of the Jacobian from both sides.
- `uniqueness.py` checks global identifiability, and its docstring gives the argument step by step. In short, the
  evidence derives a formula for each parameter in the observed moments, so two values with the same moments are equal.
  Its parts are `unknowns.py`, `derivation.py`, `coefficients.py`, `symmetry.py` and `twin.py`.
- `constraints.py` checks the equality constraints on the moments, and whether a list of them is complete.
- `nesting.py` checks whether one model's constraints follow from another's.

The other modules read the model (`model.py`, `stationary.py`, `system.py`, `moments.py`), evaluate it at a point
(`point.py`, `evaluation.py`), do exact algebra (`poly.py`, `echelon.py`), validate JSON and limit the work
(`strict.py`), and put a claim in words (`claim.py`). docs/certificates.md describes the format and why it is sound.
"""

from __future__ import annotations

import json
import os
from functools import partial

from . import constraints, identifiability, independence, nesting, uniqueness
from .claim import Claim, Context
from .model import STATIONARY, Model, read_models
from .strict import MAX_BYTES, Exhausted, Inadmissible, InvalidCertificate, Json, fields, metered, require, typed

__all__ = [
    "FORMATS",
    "Claim",
    "Exhausted",
    "Inadmissible",
    "InvalidCertificate",
    "certify",
    "load",
    "read_models",
    "verify",
]

FORMATS = ("gbn_sym.certificate/1", "gbn_sym.certificate/2", "gbn_sym.certificate/3", "gbn_sym.certificate/4")
# The operations that the first format lacks. It lacks inputs too.
_SECOND_FORMAT_OPERATIONS = ("sqrt", "exp", "log", "reciprocal", *STATIONARY)


def conclude(spec: Json, question: Json, evidence: Json) -> Claim:
    """The claim that this evidence proves. `spec` is a model, or a list of one for each experiment."""
    kind = typed(question, dict, "the claim").get("kind")
    if kind in ("independence", "rank"):
        model = Model(spec)
        return Claim(independence.conclude(model, question, evidence), Context(inputs=model.inputs))
    if kind == constraints.KIND:
        return Claim(constraints.conclude(read_models(spec), question, evidence), _with_vectors(spec))
    if kind in nesting.KINDS:
        return Claim(nesting.conclude(spec, question, evidence), _with_vectors(spec["first"]))
    require(kind in ("identifiability", "rank at a point", uniqueness.KIND), "the claim is of an unknown kind")
    models = read_models(spec)
    if kind == uniqueness.KIND:
        found = uniqueness.conclude(partial(read_models, spec), question, evidence)
    else:
        rule = identifiability.conclude if kind == "identifiability" else identifiability.conclude_at_point
        found = rule(models, question, evidence)
    return Claim(found, identifiability.context(models, question))


def _with_vectors(spec: Json) -> Context:
    return Context(vectors=frozenset(name for m in read_models(spec) for name in m.nodes if m.width(name) > 1))


def certify(spec: Json, question: Json, evidence: Json, seconds: float) -> tuple[Claim, dict[str, Json]]:
    """The prover's entry point: the claim that this evidence proves, and the certificate that states it."""
    with metered(seconds):
        claim = conclude(spec, question, evidence)
    return claim, {"format": format_of(spec, claim), "model": spec, "claim": dict(claim), "evidence": evidence}


def format_of(spec: Json, claim: Claim) -> str:
    """The earliest format that can hold this claim about this model, or these models."""
    if claim["kind"] in (constraints.KIND, *nesting.KINDS):
        return FORMATS[3]
    if "forms" in claim:
        return FORMATS[2]
    if claim["kind"] == uniqueness.KIND:
        return FORMATS[1]
    models = spec if type(spec) is list else [spec]
    has_inputs = any("input" in node for model in models for node in model["nodes"])
    has_later_step = any(_needs_second_format(step, m["expressions"]) for m in models for step in m["expressions"])
    return FORMATS[1] if has_inputs or has_later_step else FORMATS[0]


def _needs_second_format(step: Json, steps: Json) -> bool:
    return step["op"] in _SECOND_FORMAT_OPERATIONS or (
        step["op"] == "phase" and steps[step["args"][0]]["op"] == "const"
    )


def verify(certificate: Json, seconds: float) -> Claim:
    """Check a certificate within `seconds`, and return its claim. Raises InvalidCertificate if that is not proved."""
    try:
        version = typed(certificate, dict, "a certificate").get("format")
        require(version in FORMATS, f"the format is {version!r:.60}, but this version checks up to {FORMATS[-1]!r}")
        _, spec, claim, evidence = fields(certificate, "a certificate", "format", "model", "claim", "evidence")
        with metered(seconds):
            proved = conclude(spec, claim, evidence)
        require(version == (due := format_of(spec, proved)), f"the format of a certificate about this model is {due!r}")
        for key in sorted(proved.keys() | claim.keys()):
            texts = [json.dumps(side[key], sort_keys=True) if key in side else "nothing" for side in (claim, proved)]
            require(texts[0] == texts[1], f"the claim's {key} is {texts[0]:.80}, but the evidence shows {texts[1]:.80}")
    except InvalidCertificate:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise InvalidCertificate(f"the certificate is malformed ({type(error).__name__}: {error!s:.80})") from None
    return proved


def load(path: str | os.PathLike[str]) -> Json:
    """Read a certificate file. A file that cannot be opened raises OSError."""
    with open(path, "rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    require(len(content) <= MAX_BYTES, f"the file is larger than {MAX_BYTES // 2**20} MiB")
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InvalidCertificate(f"the file is not a JSON certificate: {error!s:.120}") from None


def _without_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    """Build a JSON object, refusing a repeated key, since two readers might resolve it differently."""
    found = dict(pairs)
    require(len(found) == len(pairs), "an object has the same key twice")
    return found
