"""matplotlib as this package uses it: no window, no mathtext, and the same bytes each time."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

INK, MUTED, RULE, EDGE = "#1c2530", "#66717f", "#dde2e8", "#14529c"
PRUNED, MISSCORED, ORACLE = "#c8283c", "#b86e00", "#0a9458"

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cascade",
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": RULE,
    "legend.frameon": False,
}

log = logging.getLogger(__name__)


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches. Draw it and render it inside the block."""
    with style.context(["default", _STYLE]):
        yield Figure((width, height), layout="constrained")


def rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"] if kind == "svg" else [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(stream, format=kind, dpi=150, metadata=metadata)
    missing = {str(each.message) for each in caught if str(each.message).startswith("Glyph")}
    if missing and kind == "png":
        log.warning("the font lacks %d of the characters; write .svg to keep them", len(missing))
    return stream.getvalue()
