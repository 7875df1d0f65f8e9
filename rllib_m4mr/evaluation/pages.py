"""Renders self-contained HTML pages, and turns figures into files or parts of a page."""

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
PACKAGE_FOLDER = Path(__file__).parents[1]


def render_page(template: str, **values: object) -> str:
    """Fills in an HTML template, and escapes every value.

    Args:
        template: The template's path within the package. It extends evaluation/page.html.
        **values: The template's variables. Every page needs `title` and `tables`.

    Returns:
        The page's HTML.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PACKAGE_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)


def figure_data_url(figure: Figure) -> str:
    """Returns a figure as an SVG data URL, for the `src` of an image."""
    svg = _render_figure(figure, "svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def picture_format(path: str | Path) -> str:
    """Returns the format that a file's name asks for: "png", "svg" or "pdf".

    Raises:
        InputError: If the name has any other ending.
    """
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in PICTURE_FORMATS:
        raise InputError(f"Can't draw to {path}. End its name with .png, .svg or .pdf.")
    return file_format


def save_figure(figure: Figure, path: str | Path) -> None:
    """Writes a figure to a file, in the format that the file's name asks for.

    Raises:
        InputError: If the format is unknown, or the file can't be written.
    """
    write_atomically(path, _render_figure(figure, picture_format(path)))


def _render_figure(figure: Figure, file_format: str) -> bytes:
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # Users' names are not formulas.
        text.set_text(_blank_control_characters(text.get_text()))
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        metadata = None
        if file_format == "svg":
            # The viewer's fonts draw the text, so it doesn't matter what Matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            metadata = {"Creator": None, "Date": None, "Format": None, "Type": None}
        figure.savefig(buffer, format=file_format, dpi=150, metadata=metadata)
    return buffer.getvalue()


def _blank_control_characters(text: str) -> str:
    """Replaces with spaces the characters that XML can't hold."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
