"""`offers` and `answer`: the questions that wait for patients, and their answers, as taken by phone or by a script."""

import sys
import time
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    instant_of,
    moment_json,
    perform,
    print_json,
    print_table,
    session_for,
    slot_json,
    slot_text,
)
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted, quoted

if TYPE_CHECKING:
    from sooner.protocols.offers import Offer
    from sooner.schedule.clock import Clock


def register(app: typer.Typer) -> None:
    for command in offers, answer:
        app.command(rich_help_panel=PANEL)(command)


def offers(
    site: SiteArgument,
    closed_too: Annotated[bool, typer.Option("--all", help="Also those that have ended.")] = False,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="Only this patient's.", show_default=False)] = None,
    as_json: JsonOption = False,
) -> None:
    """List the questions that wait for a patient's answer, each with a move and the days that could help."""
    from sooner.agents.live.client import offers as tasks

    session = session_for(site)
    found, clock = perform(session, tasks.offers(session.client, closed_too, patient)), session.hospital.clock
    if as_json:
        print_json([_offer_json(offer, clock) for offer in found])
    elif found:
        headers = ["offer", "patient", "appointment", "from", "to", "state", "expires", "gain", "days"]
        print_table(headers, (row for offer in found for row in _rows(offer, clock)))
    else:
        print("No offers.", file=sys.stderr)


def answer(
    site: SiteArgument,
    offer: Annotated[str, typer.Argument(metavar="OFFER", show_default=False)],
    reply: Annotated[str, typer.Argument(metavar="accept|decline", show_default=False)],
    days: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATE,DATE",
            help="Accept any move of the plan onto these days, and no other. Without it, only the move shown.",
            show_default=False,
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a patient's answer to an offer. Answer again to change the days, or decline to withdraw them."""
    from sooner.agents.live.client import offers as tasks

    if (word := reply.lower()) not in ("accept", "decline"):
        raise InputError(Fault("the answer", f"{quoted(reply)} is not one.", "Write accept or decline."))
    session = session_for(site)
    clock = session.hospital.clock
    texts = [text for text in ",".join(days or ()).split(",") if text.strip()]
    ticked = None if days is None else [clock.day(instant_of("--days", text, clock)) for text in texts]
    if past := [day for day in ticked or () if day < clock.day(int(time.time()))]:
        raise InputError(Fault("--days", f"{_days_text(past)} lies in the past.", "Check the year, and answer again."))
    answered = perform(session, tasks.answer(session.client, offer, word == "accept", ticked))
    if unlisted := sorted(set(ticked or ()) - set(answered.days)):
        print(f"The offer does not list {_days_text(unlisted)}, which may never be of use.", file=sys.stderr)
    if as_json:
        print_json(_offer_json(answered, clock))
    else:
        print(_outcome(answered, accepted=word == "accept" and ticked != []))


def _outcome(offer: "Offer", accepted: bool) -> str:
    if not accepted:
        return "Declined. The appointments stay where they are."
    kept = f" Later moves onto {_days_text(offer.ticked)} need no question." if offer.ticked else ""
    if offer.state == "accepted":
        return f"Accepted. The appointments stand until {counted(offer.waiting_for, 'more patient')} has accepted too."
    return ("Accepted and moved." if offer.state == "done" else "The days are kept.") + kept


def _rows(offer: "Offer", clock: "Clock") -> Iterable[tuple[str, ...]]:
    gain = "" if offer.finish_day is None else f"{offer.gain_days:.3g} d" if offer.gain_days else "gives way"
    gone = " (gone)" if offer.state == "open" and not offer.stands else ""
    for number, move in enumerate(offer.moves):
        slots = slot_text(move.old, clock), slot_text(move.new, clock) + gone
        terms = ("", "") if number else (gain, _days_text(offer.days))
        yield offer.id, offer.patient, move.appointment, *slots, offer.state, clock.show(int(offer.expires)), *terms


def _days_text(days: Iterable[int]) -> str:
    """Consecutive days as a range."""
    runs: list[list[int]] = []
    for day in days:
        if runs and runs[-1][-1] == day - 1:
            runs[-1][1:] = [day]
        else:
            runs.append([day])
    return ", ".join(" to ".join(_dates(run)) for run in runs)


def _dates(days: Iterable[int]) -> list[str]:
    return [date.fromordinal(day).isoformat() for day in days]


def _offer_json(offer: "Offer", clock: "Clock") -> dict[str, object]:
    return {
        "offer": offer.id,
        "patient": offer.patient,
        "state": offer.state,
        "expires": moment_json(offer.expires, clock),
        "gains": offer.gains,
        "waiting_for": offer.waiting_for,
        "moves": [
            {"appointment": move.appointment, "old": slot_json(move.old, clock), "new": slot_json(move.new, clock)}
            for move in offer.moves
        ],
        "days": _dates(offer.days),
        "ticked": _dates(offer.ticked),
        "group": offer.group,
        "gain_days": round(offer.gain_days, 2),
        "group_gain_days": round(offer.group_gain_days, 2),
        "finish": None if offer.finish_day is None else _dates([offer.finish_day])[0],
        "stands": offer.stands,
    }
