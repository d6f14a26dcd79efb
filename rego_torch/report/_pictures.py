"""Figures as images that the page holds within itself."""

import base64
import io
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture(figure: "Figure") -> dict[str, str | None]:
    """A figure as the `source` of an image, or else the `reason` why it is empty."""
    import matplotlib  # only now, so that `plots` is the first to miss it and names the extra

    if not figure.axes:
        return {"source": None, "reason": figure.texts[0].get_text()}
    # Text stays text, so the browser finds a font for names in any script.
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rego"})
    with io.BytesIO() as svg, settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None})
        encoded = base64.b64encode(svg.getvalue()).decode()
    return {"source": f"data:image/svg+xml;base64,{encoded}", "reason": None}
