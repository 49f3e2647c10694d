"""Text that the figure's fonts can draw."""

from __future__ import annotations

from contextlib import suppress

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text


def replace_missing_letters(figure: Figure) -> None:
    """Put a box for each letter that the fonts lack.

    Matplotlib draws one too, but it warns, and a filter for that warning would affect every thread of the process.
    """
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        labels = axis.get_ticklabels()  # these are written again at each drawing, so they are set through the axis
        if (texts := list(map(_drawable, labels))) != [label.get_text() for label in labels]:
            axis.set_ticks(axis.get_ticklocs(), texts)
    for text in figure.findobj(Text):
        text.set_text(_drawable(text))


def _drawable(text: Text) -> str:
    if text.get_text().isascii():
        return text.get_text()
    properties = text.get_fontproperties().copy()
    fonts = [get_font(findfont(properties))]
    for family in list(properties.get_family()):
        properties.set_family(family)
        with suppress(ValueError):  # the family is not installed
            fonts.append(get_font(findfont(properties, fallback_to_default=False)))
    return "".join(
        letter if letter.isascii() or any(font.get_char_index(ord(letter)) for font in fonts) else "\N{WHITE SQUARE}"
        for letter in text.get_text()
    )
