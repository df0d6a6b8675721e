"""What all figures share: their title, their colours, and saving them as SVG or PNG."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmsla_qir.draw.diagram import drawable
from qmsla_qir.errors import QmslaError
from qmsla_qir.files import atomic_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".svg", ".png")
BLUE, ORANGE = "#1f6fb2", "#d9731a"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False}  # users' names may hold $


def check_picture_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in PICTURES:
        raise QmslaError(f"A picture cannot be called {path}. End the name in .svg or .png.")


def new_figure(width: float, height: float, title: str) -> Figure:
    from matplotlib.figure import Figure

    figure, longest = Figure((width, height), layout="constrained"), int(11 * width)
    shown = title if len(title) <= longest else "…" + title[1 - longest :]
    figure.suptitle(drawable(shown), fontsize=11, **PLAIN_TEXT)
    return figure


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    import matplotlib

    check_picture_name(path)
    kind, dpi = Path(path).suffix[1:].lower(), min(150, 8000 / max(figure.get_size_inches()))
    with atomic_writer(path) as stream, matplotlib.rc_context({"svg.hashsalt": "qmsla"}):
        figure.savefig(stream, format=kind, dpi=dpi, metadata={"Date": None})
