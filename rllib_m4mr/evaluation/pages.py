"""HTML pages that load nothing else, and figures as files or as parts of a page."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError

PICTURE_FORMATS = ("png", "svg", "pdf")


def render_page(template: str, **values: object) -> str:
    """`template` is a path within the package. It extends evaluation/page.html."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parents[1]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return pages.get_template(template).render(values)


def embedded(figure: Figure) -> str:
    """The figure as the `src` of an image."""
    return f"data:image/svg+xml;base64,{base64.b64encode(_encoded(figure, 'svg')).decode()}"


def picture_format(path: str | Path) -> str:
    if (kind := Path(path).suffix.lower().removeprefix(".")) not in PICTURE_FORMATS:
        raise InputError(f"Can't draw to {path}. End its name with .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, path: str | Path) -> None:
    write_atomically(path, _encoded(figure, picture_format(path)))


def _encoded(figure: Figure, kind: str) -> bytes:
    for text in figure.findobj(Text):
        # Users' names are no formulas, and XML can't hold control characters.
        text.set_parse_math(False)
        text.set_text("".join(c if c.isprintable() or c == "\n" else " " for c in text.get_text()))
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        if kind == "svg":  # The viewer's fonts draw the text.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
        figure.savefig(out, format=kind, dpi=150, metadata=metadata)
    return out.getvalue()
