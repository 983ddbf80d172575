"""The result folder: the front, and the chosen schedule's timeline and arrivals."""

from pathlib import Path

from sooner.formats.arrivals import write_arrivals
from sooner.planning.clinic.clinic_file import read_clinic
from sooner.planning.clinic.front_file import Front, read_front, write_front
from sooner.planning.clinic.model import Clinic, schedule_of
from sooner.planning.clinic.plots import plot_front, plot_timeline
from sooner.planning.clinic.simulator import Simulator
from sooner.schedule.errors import Fault, InputError

ARRIVALS_FILE = "arrivals.csv"


def write_results(front: Front, clinic: Clinic, folder: Path) -> None:
    arrivals = front.schedules[front.chosen - 1].arrivals
    write_front(front, folder)
    write_arrivals(folder / ARRIVALS_FILE, [(clinic.clock(each.minute), each.type) for each in arrivals])
    index = {kind.name: at for at, kind in enumerate(clinic.types)}
    schedule = schedule_of([index[each.type] for each in arrivals], [each.minute for each in arrivals])
    plot_front(front, clinic, folder / "front.png")
    plot_timeline(clinic, schedule, Simulator(clinic).timeline(schedule), front.chosen, folder / "timeline.png")


def choose(folder: Path, number: int) -> tuple[Front, Clinic]:
    """Make another schedule of a planned front the chosen one."""
    front = read_front(folder)
    if not 1 <= number <= len(front.schedules):
        raise InputError(
            Fault(str(folder), f"the front has no schedule {number}.", f"Choose from 1 to {len(front.schedules)}.")
        )
    path = (folder / front.clinic).resolve()
    clinic = read_clinic(path)
    booked = sorted(each.type for each in front.schedules[number - 1].arrivals)
    if front.opens != clinic.clock(0) or booked != sorted(k.name for k in clinic.types for _ in range(k.count)):
        cause = "the opening time or the patients have changed since this front was planned."
        raise InputError(Fault(str(path), cause, "Run sooner clinic plan again."))
    front = front.model_copy(update={"chosen": number})
    write_results(front, clinic, folder)
    return front, clinic
