"""A fit's plots as SVG to put inside a page."""

import threading
import warnings
from contextlib import suppress
from io import StringIO
from typing import Any

from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from mebridge._exceptions import MebridgeError
from mebridge.results.fit import Fit
from mebridge.results.plots import terms_of

MOST_PANELS = 12
# Text stays text, which is searchable, and a dollar sign in a name starts no mathematics.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mebridge",
    "text.parse_math": False,
    "text.usetex": False,
    "figure.constrained_layout.h_pad": 0.09,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_STYLE_LOCK = threading.Lock()


def figures(fit: Fit, confidential: bool) -> list[Markup]:
    """The intervals, and then the method's own plot, unless that might show confidential rows."""
    terms = terms_of(fit)
    with _STYLE_LOCK, rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the letters, and a long name only crowds its panel.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        drawn = [Fit.plot(fit, terms[:MOST_PANELS])]
        if type(fit).plot is not Fit.plot and fit.naive is not fit and not confidential:
            # A stored result may lack what the plot needs, such as a sampler's draws.
            with suppress(KeyError, MebridgeError):
                drawn.append(fit.plot(terms[:MOST_PANELS]) if terms[MOST_PANELS:] else fit.plot())
        return list(map(_svg, drawn))


def _svg(figure: Figure) -> Markup:
    buffer = StringIO()
    figure.savefig(buffer, format="svg", metadata=_NO_METADATA)
    svg = buffer.getvalue()
    return Markup(svg[svg.index("<svg") :])  # matplotlib has escaped the text within.
