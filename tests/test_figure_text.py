"""The text in figures can be read."""

import io
import warnings
from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import gbn_sym as gs
from gbn_sym._front.drawing.diagram import Drawing, links_of
from gbn_sym._front.drawing.fonts import replace_missing_letters


def test_no_labels_overlap_where_every_indicator_loads_on_two_factors():
    rows = [f"row{i} =~ " + " + ".join(f"x{i}{j}" for j in range(3)) for i in range(4)]
    columns = [f"column{j} =~ " + " + ".join(f"x{i}{j}" for i in range(4)) for j in range(3)]
    structure = gs.parse_model("\n".join(rows + columns), std_lv=True, orthogonal=True)._structure
    drawing = Drawing(structure, dict.fromkeys(links_of(structure), -0.55), "estimates")
    figure = Figure(drawing.size, layout="constrained")
    drawing.draw(ax := figure.add_subplot(), [])
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 24 + 19 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_letters_that_the_font_lacks_become_boxes_without_a_warning():
    figure = Figure()
    ax = figure.add_subplot(title="β of 身長")
    ax.set_yticks(np.arange(2), ["é", "体重"])
    replace_missing_letters(figure)
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO(), format="svg")
    assert [ax.get_title(), *(label.get_text() for label in ax.get_yticklabels())] == ["β of □□", "é", "□□"]
