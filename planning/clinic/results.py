"""The result folder: the front, and the chosen schedule's timeline and arrivals."""

from pathlib import Path

from sooner.formats.settings.arrivals import write_arrivals
from sooner.planning.clinic.clinic_file import read_clinic
from sooner.planning.clinic.front_file import FRONT_FILE, Front, digest_of, read_front, write_front
from sooner.planning.clinic.model import Clinic, schedule_of
from sooner.planning.clinic.plots import plot_front, plot_timeline
from sooner.planning.clinic.simulator import Simulator
from sooner.schedule.errors import Fault, InputError

_ARRIVALS_FILE, _FRONT_PLOT, _TIMELINE_PLOT = "arrivals.csv", "front.png", "timeline.png"
FILES = (FRONT_FILE, _ARRIVALS_FILE, _FRONT_PLOT, _TIMELINE_PLOT)


def write_results(front: Front, clinic: Clinic, folder: Path) -> None:
    arrivals = front.schedules[front.chosen - 1].arrivals
    write_front(front, folder)
    write_arrivals(folder / _ARRIVALS_FILE, [(clinic.clock(each.minute), each.type) for each in arrivals])
    index = {kind.name: at for at, kind in enumerate(clinic.types)}
    schedule = schedule_of([index[each.type] for each in arrivals], [each.minute for each in arrivals])
    plot_front(front, clinic, folder / _FRONT_PLOT)
    plot_timeline(clinic, schedule, Simulator(clinic).timeline(schedule), front.chosen, folder / _TIMELINE_PLOT)


def with_chosen(folder: Path, number: int) -> tuple[Front, Clinic]:
    """The folder's front with another schedule as the chosen one, and the clinic that it was planned for."""
    front = read_front(folder)
    if not 1 <= number <= len(front.schedules):
        raise InputError(
            Fault(str(folder), f"the front has no schedule {number}.", f"Choose from 1 to {len(front.schedules)}.")
        )
    path = (folder / front.clinic).resolve()
    if not path.exists():
        cause = f"its clinic file is no longer at {path}."
        raise InputError(Fault(str(folder / FRONT_FILE), cause, "Put it back, or correct the key clinic here."))
    clinic = read_clinic(path)
    booked = sorted(each.type for each in front.schedules[number - 1].arrivals)
    patients = sorted(kind.name for kind in clinic.types for _ in range(kind.count))
    if front.clinic_digest != digest_of(clinic) or booked != patients:
        cause = "the clinic's hours, stages, patients or times have changed since this front was planned."
        raise InputError(Fault(str(path), cause, "Run sooner clinic plan again."))
    return front.model_copy(update={"chosen": number}), clinic
