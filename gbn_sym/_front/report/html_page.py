"""An analysis as one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym import plots
from gbn_sym._core.errors import GbnError
from gbn_sym._core.limits import REPORTED_COORDINATES
from gbn_sym._core.model.saving import to_json
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import number, printable
from gbn_sym._numeric.fit.results.text import HEADER, sections

from ..api.bounds import fisher
from ..api.fit_result import Fit
from ..api.series_fit import SeriesFit
from ..drawing.fonts import replace_missing_letters
from .analysis import Analysis
from .forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIAGRAMS = 4  # Only this many groups are drawn, to keep the page short.
_PREVIEW = 20_000  # This many characters of a certificate are shown. Its link has all of it.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem } p { margin: .35rem 0; overflow-wrap: anywhere }
p { white-space: pre-wrap } .answers { background: #eef4fa; border-left: 4px solid #0072b2; padding: .5rem 1rem }
img { max-width: 100%; vertical-align: top }
pre { overflow: auto; max-height: 24rem; background: #f6f7f9; padding: .7rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
td, th { padding: .1rem .7rem; text-align: right } td:first-child, th:first-child { text-align: left }
tr:nth-child(even) { background: #f6f7f9 } .scroll { max-height: 36rem; overflow: auto; margin: 1rem 0 }
.side { display: flex; flex-wrap: wrap; gap: 1rem; align-items: flex-start } summary { cursor: pointer }
"""


@progress.stage("writing the page")
def page(analysis: Analysis) -> str:
    """Return the whole page. Figures and certificates are embedded in it as data URIs."""
    texts = analysis.sections()
    body = ["<h1>gbn_sym analysis</h1>", f'<div class="answers">{_paragraphs(texts["Answers"])}</div>']
    body += ["<h2>Model</h2>", _paragraphs(texts["Model"]), *_diagrams(analysis)]
    body += ["<h2>Identifiability</h2>", _paragraphs(texts["Identifiability"]), *_formulas(analysis)]
    for title in ("Independence", "Constraints"):
        body += [f"<h2>{title}</h2>", _paragraphs(texts[title])] if title in texts else []
    if analysis.fit:
        body += _fit_section(analysis, analysis.fit)
    body += _information_section(analysis)
    for title in ("Independences against the data", "Constraints against the data"):
        body += [f"<h2>{title}</h2>", f"<pre>{_text(texts[title])}</pre>"] if title in texts else []
    body += ["<h2>Certificates</h2>", _paragraphs(texts["Certificates"] + ". Save one and run gbn-sym check on it.")]
    body += _certificates(analysis)
    if left_out := [*analysis.left_out, *_left_out_of_page(analysis)]:
        body += ["<h2>Left out</h2>", _paragraphs("\n".join(left_out))]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>gbn_sym: {_text(analysis.title)}</title><style>{_STYLE}</style>"
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(body) + "\n</body></html>\n"


def _diagrams(analysis: Analysis) -> list[str]:
    """Draw the model. Groups differ mainly in their estimates, so without a fit only the first is drawn."""
    count = _DIAGRAMS if analysis.fit else 1
    return [
        _image(plots.graph(net, analysis.identifiability, fit=analysis.fit), "The graph of the model")
        for net in analysis.nets[:count]
    ]


def _formulas(analysis: Analysis) -> list[str]:
    """List the formulas that recover the parameters from the moments, if the global proof found any."""
    if analysis.uniqueness is None or not analysis.uniqueness.formulas:
        return []
    text = "\n".join(f"{name} = {formula}" for name, formula in analysis.uniqueness.formulas.items())
    return [f"<details><summary>All the formulas</summary><pre>{_text(text)}</pre></details>"]


def _fit_section(analysis: Analysis, fit: Fit) -> list[str]:
    notes = [f"Note: {note}." for note in (*fit.notes, *analysis.other_notes)]
    body = ["<h2>Fit</h2>", _paragraphs("\n".join([analysis.source, fit.headline(), *notes]))]
    body += [
        '<div class="side">',
        _estimates(fit, analysis.truth),
        _image(plots.estimates(fit), "The estimates"),
        "</div>",
    ]
    if isinstance(fit, SeriesFit):
        body += _series(fit, analysis.forecast)
    if analysis.diagnostics is not None:
        body += ["<h2>Diagnostics</h2>", f"<pre>{_text(analysis.diagnostics.summary())}</pre>"]
        body.append(_image(plots.diagnostics(analysis.diagnostics), "The standardised innovations"))
    return body


def _is_spectrum_too_large(analysis: Analysis) -> bool:
    return sum(len(param.labels) for param in analysis.net.params.values()) > REPORTED_COORDINATES


def _left_out_of_page(analysis: Analysis) -> list[str]:
    if not _is_spectrum_too_large(analysis):
        return []
    information = "fit.fisher" if analysis.fit else "gs.fisher(net)"
    return [f"The information is not plotted for a model of this size; `gs.plots.spectrum({information})` plots it."]


def _information_section(analysis: Analysis) -> list[str]:
    """Plot the Fisher matrix's eigenvalues and, for a fit, the ellipse of the first two identifiable parameters."""
    if _is_spectrum_too_large(analysis):
        return []
    fit = analysis.fit
    information = fit.fisher if fit else None
    if not fit and len(analysis.nets) == 1:
        with suppress(GbnError):  # a model without values has no information to show
            information = fisher(analysis.net, steps=analysis.steps)
    if not information or not information.names:
        return []
    body = [f"<h2>Information at the {'estimate' if fit else 'values in the model'}</h2>"]
    body.append(_image(plots.spectrum(information), "The eigenvalues of the Fisher matrix"))
    pair = [information.names[a] for a in np.flatnonzero(np.isfinite(information._variances))[:2]]
    if fit and len(pair) == 2:
        centre = [fit.estimates()[name][0] for name in pair]
        body.append(_image(plots.ellipse(information, fit.n, pair, centre), "An ellipse"))
    return body


def _certificates(analysis: Analysis) -> list[str]:
    """Show each certificate's claim, a link that saves it, and the start of its text."""
    body = []
    for k, proof in enumerate(analysis.certified, 1):
        text = to_json(dict(proof.certificate or {}))
        link = f'<a download="certificate-{k}.json" href="{_uri("application/json", text.encode())}">Save</a>'
        preview = _text(text if len(text) <= _PREVIEW else text[:_PREVIEW] + "\n...")
        claim = _text(str(proof.claim))
        body.append(f"<details><summary>{claim} {link}</summary><pre>{preview}</pre></details>")
    return body


def _estimates(fit: Fit, truth: Mapping[str, float]) -> str:
    if truth:
        rows = [[name, *map(number, (truth[name], *pair))] for name, pair in fit.estimates().items()]
        return _table(["parameter", "true", "estimate", "s.e."], rows)
    found, _ = sections(fit._lines)
    return _table(HEADER, [row for title, own in found.items() for row in ([title], *own)])


def _series(fit: SeriesFit, forecast: Forecast | None) -> list[str]:
    figure = plots.series(fit, forecast.future.lengths[0], forecast.future) if forecast else plots.series(fit, 0)
    body = ["<h2>The series</h2>", _image(figure, "The data and the smoothed states")]
    return [*body, "<h2>Forecast</h2>", _table(*forecast.cells())] if forecast else body


def _text(text: str) -> str:
    return escape(printable(text))


def _paragraphs(text: str) -> str:
    return "".join(f"<p>{_text(line)}</p>" for line in text.split("\n") if line)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a scrolling table. A row with a single cell is the title of a section."""
    lines = [_table_row(header, "th")]
    lines += [_table_row(row, "th" if len(row) == 1 else "td") for row in rows]
    return '<div class="scroll"><table>' + "".join(lines) + "</table></div>"


def _table_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _image(figure: Figure, description: str) -> str:
    """Embed a figure as SVG, and close it."""
    stream = io.BytesIO()
    replace_missing_letters(figure)
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    plots.plt.close(figure)
    return f'<img alt="{description}" src="{_uri("image/svg+xml", stream.getvalue())}">'
