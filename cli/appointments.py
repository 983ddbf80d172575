"""What the commands for daily work share: their arguments, request ids, and how they print appointments."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from sooner.cli.site_access import (
    instant_of,
    perform,
    print_json,
    print_table,
    shown,
    slot_text,
)
from sooner.schedule.errors import Fault, OutcomeUnknownError, SoonerError
from sooner.schedule.wording import listed, quoted

if TYPE_CHECKING:
    from sooner.agents.live.client.agent import Client
    from sooner.agents.tasks import Task
    from sooner.runtime.site.session import Session
    from sooner.schedule.appointment import Appointment, Slot
    from sooner.schedule.clock import Clock

T = TypeVar("T")

PatientArgument = Annotated[str, typer.Argument(metavar="PATIENT", show_default=False)]
AppointmentArgument = Annotated[str, typer.Argument(metavar="APPOINTMENT", show_default=False)]


def option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False, **more)


RequestIdOption = Annotated[str | None, option("ID", "A request that is repeated with the same id acts only once.")]
AloneOption = Annotated[bool, typer.Option("--alone", help="In a department's own files, while the hub is down.")]
SoonerOption = Annotated[bool, typer.Option("--sooner", help="Still bring it forward from that time, if possible.")]


def chosen_time(place: str, text: str, clock: "Clock") -> tuple[int | None, int | None]:
    """The instant if the text has a time of day, and else the day."""
    start = instant_of(place, text, clock)
    return (start, None) if start == instant_of(place, text, clock, end_of_day=True) else (None, clock.day(start))


def perform_alone(site: Path, task: "Callable[[Client], Task[T]]") -> T:
    from sooner.runtime.site.alone import UNCHECKED, Alone

    result = Alone.at(site).change(task)
    print(UNCHECKED, file=sys.stderr)
    return result


def perform_once(
    where: "Session | Path", verb: str, request_id: str | None, task: "Callable[[Client, str, bool], Task[T]]"
) -> T:
    """Run a task that takes a request id and whether it is fresh. If the outcome is unknown, say how to find out.

    With a department's folder in place of a session, the department works alone.
    """
    from sooner.runtime.site.session import NotConnectedError
    from sooner.runtime.site.uplink import new_tag

    fresh, id = request_id is None, new_tag() if request_id is None else request_id
    retry = f"\n  Repeat the request with --request-id {shown(id)} and it will not be {verb} twice."
    try:
        if isinstance(where, Path):
            return perform_alone(where, lambda client: task(client, id, fresh))
        return perform(where, task(where.client, id, fresh))
    except KeyboardInterrupt:
        raise OutcomeUnknownError(f"Interrupted, so it is not known yet whether it was {verb}.{retry}") from None
    except NotConnectedError as error:
        if fresh:
            raise SoonerError(f"Not {verb}. {error}") from None
        raise OutcomeUnknownError(f"It is not known yet whether this request was {verb}. {error}{retry}") from None


def unknown_id_notes(session: "Session", patient: str, stored: bool = False) -> list[str]:
    """For an id under which the site has shown no appointment. `stored` says that wishes were stored under it."""
    from sooner.agents.live.client.look_alikes import meant

    alike = perform(session, meant(session.client, patient))
    cause = f"this site has no appointment under that id{f', but it looks like {listed(alike)}' if alike else ''}."
    remedy = (
        "The wishes are stored for a later booking. " * stored
        + "If you meant another patient, check the id and repeat."
    )
    return [str(Fault(f"patient {quoted(patient)}", cause, remedy))] if alike or stored else []


def rows_of(appointments: Iterable["Appointment"], clock: "Clock") -> list[Any]:
    from sooner.formats.book.output import book_row

    return [book_row(appointment, clock) for appointment in appointments]


def print_appointments(
    appointments: Iterable["Appointment"], clock: "Clock", as_json: bool, left: Mapping[str, "Slot"] | None = None
) -> None:
    """`left` has the slots that they have just been moved from."""
    if as_json:
        print_json(rows_of(appointments, clock))
    elif rows := [
        (
            a.id,
            a.patient,
            " + ".join(a.slot.resources),
            clock.show(a.slot.start, timed=a.slot.timed),
            _remarks(a, (left or {}).get(a.id), clock),
        )
        for a in appointments
    ]:
        print_table(["appointment", "patient", "resource", "start", ""], rows)
    else:
        print("No appointments.")


def _remarks(appointment: "Appointment", left: "Slot | None", clock: "Clock") -> str:
    left = left or (appointment.moved_from if appointment.moves <= 1 else None)
    due = appointment.due
    late = due is not None and clock.day(appointment.slot.start) > due
    due_date = "" if due is None else clock.show(clock.midnight(due), timed=False)
    remarks = {
        appointment.attendance or "": appointment.attendance,
        "pinned": appointment.pinned,
        "time chosen": appointment.keep_time,
        f"after its due date, {due_date}" if late else f"due {due_date}": due_date,
        f"moved from {slot_text(left, clock)}": left,
        f"first booked {slot_text(appointment.moved_from, clock)}": appointment.moved_from and not left,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)
