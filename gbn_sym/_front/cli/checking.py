"""The `check` command. It is kept apart from the others, which load NumPy."""

from __future__ import annotations

import json
from argparse import Namespace

from gbn_sym._core.errors import GbnError
from gbn_sym._core.utilities.text_tables import printable
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._symbolic.coq.compiling import Rejected, compile_export, find_coq

from ..api.check import InvalidCertificate, Unreadable, check, read_certificate
from .arguments import GROUP_OPTIONS, SYNTAX_OPTIONS, refuse
from .output import note


def check_certificates(args: Namespace) -> int:
    """Check each certificate file. Return 0 if all are valid, 2 if one cannot be read, and otherwise 1."""
    results, status, nets = [], 0, None
    if args.model:
        from .commands import certified_model, compared_models

        nets = certified_model(args)
    else:
        refuse(args, ("observed", "steps", *SYNTAX_OPTIONS, *GROUP_OPTIONS), "goes with --model")
    if args.coq:
        find_coq()
    seconds, coq_seconds = (60.0, 600.0) if args.timeout is None else (args.timeout, args.timeout)
    for path in args.certificates:
        try:
            certificate = read_certificate(path)
            is_pair = args.model and isinstance(certificate.get("model"), dict) and "first" in certificate["model"]
            claim = check(certificate, compared_models(args) if is_pair else nets, steps=args.steps, timeout=seconds)
            results.append({"file": path, "valid": True, "statement": str(claim), "claim": claim})
            lines = [f"{path}: valid: {claim}"]
            if args.coq:
                results[-1]["coq"] = report = _with_coq(certificate, str(claim), coq_seconds)
                status = max(status, int(not report["checked"]))
                lines += _coq_lines(report)
        except InvalidCertificate as error:
            results.append({"file": path, "valid": False, "error": str(error)})
            status = max(status, 1)
            lines = [f"{path}: INVALID: {error}"]
            if isinstance(error, Unreadable):
                status = 2
                note(f"gbn-sym: error: {error}")
                continue
        if not args.json:
            print(*map(printable, lines), sep="\n", flush=True)
    if args.json:
        print(json.dumps({"valid": not status, "certificates": results}, indent=1))
    return status


def _with_coq(certificate: Json, statement: str, seconds: float) -> dict[str, Json]:
    """Export a certificate to Coq and compile it. Return the theorem that Coq accepted, or the error."""
    from gbn_sym._symbolic.coq.export import export

    try:
        text, theorem, notes = export(certificate, statement)
        return {"checked": True, "theorem": theorem, "notes": notes, "axioms": compile_export(text, seconds)}
    except (GbnError, Rejected) as error:
        return {"checked": False, "error": str(error)}


def _coq_lines(report: dict[str, Json]) -> list[str]:
    if not report["checked"]:
        return [f"  NOT CHECKED BY COQ: {report['error']}"]
    notes = [f"  note: {text}" for text in report["notes"]]
    return [
        f"  Coq checked: {report['theorem']}",
        *notes,
        f"  axioms, all of Coq's reals: {', '.join(report['axioms'])}",
    ]
