"""What the planners' pictures share: users' names as labels, and saving."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from sooner.formats.tables.output import replacing


def short(name: str, width: int = 32) -> str:
    name = " ".join(name.split())
    return name if len(name) <= width else f"{name[: width - 3]}..."


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    with replacing(path) as scratch, warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(scratch, format="png", dpi=dpi)
