"""What a restore or a migration replaces is kept beside it, until a patient is erased: it may name them."""

import shutil
import tempfile
import time
from pathlib import Path

from sooner.broker.site.files import hand_over

_PREFIX = "replaced-"


def new_set_aside(folder: Path) -> Path:
    hand_over(aside := Path(tempfile.mkdtemp(dir=folder, prefix=time.strftime(f"{_PREFIX}%Y-%m-%d-"))))
    return aside


def remove_set_aside(folder: Path) -> None:
    for aside in folder.glob(f"{_PREFIX}*"):
        shutil.rmtree(aside, ignore_errors=True)  # each resource of a department does this, and they may meet
