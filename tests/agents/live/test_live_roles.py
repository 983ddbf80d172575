"""What a department's key can and cannot do to another's schedule, and what nonsense does to an agent."""

from dataclasses import fields, is_dataclass, replace
from random import Random

import pytest
from live_site import CT2, Site, at, slot

from sooner.agents.live.client.transfer import export
from sooner.protocols import roles, wire
from sooner.protocols.ledger import CheckIn, Enter, Lookup, Witness
from sooner.protocols.message import KINDS, Body, Message
from sooner.protocols.requests import AskCalendar, Cancel, Close
from sooner.protocols.settlement import Decision, Move, Prepare, Settle, Vote
from sooner.protocols.waking import Displace
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import InputError, SoonerError


def send(site, sender, recipient, body):
    site.post(Message(f"x{site.messages}", sender, recipient, "x", None, body))
    site.run(0.1)


def test_every_live_kind_says_who_may_send_it():
    wire.load_kinds()
    listed = {kind for kind, body in KINDS.items() if roles.routes_of(body)}
    batch = {"best.windows", "booking.ask", "booking.offer"}
    whole_book = "prices reassign reassigned ask-room room trial repriced conclude concluded ask-groups groups"
    batch |= {f"best.{name}" for name in f"{whole_book} settle-groups groups-settled".split()}
    assert {kind for kind in KINDS.keys() - listed if not kind.startswith(("link.", "turn."))} <= batch


def test_a_desk_sees_and_changes_its_own_department_alone():
    site = Site(consent="ask")
    [first] = site.book("ben", "ECG")
    ct, ecg = site.book("ana", "CT", "ECG")
    site("cancel", first)
    [offer] = site("offers", desk="cardiology")
    assert [a.id for a in site("patient", "ana", desk="radiology").appointments] == [ct]
    assert site("offers", desk="radiology") == ()
    assert (site("find", "AN", desk="radiology"), site("find", ecg, desk="radiology")) == (("ana",), ())
    assert list(site("status", desk="radiology").resources) == ["CT1", "MRI"]
    for request in ("cancel", ecg), ("pin", ecg), ("answer", offer.id, True), ("feed",), ("resolve", "x"):
        with pytest.raises(SoonerError, match=r"There is no|may not"):
            site(*request, desk="radiology")
    with pytest.raises(SoonerError, match="may not"):
        site("set_profile", "ana", consent="auto", desk="radiology")
    with pytest.raises(InputError):
        site.book("ana", "ECG", desk="radiology")
    assert site.book("cas", "MRI", desk="radiology")


def test_agents_check_ownership_when_a_client_does_not():
    site, replies = Site(), []
    [ecg] = site.book("ana", "ECG")
    site.on_message = lambda message: replies.append(message.body.kind) if message.recipient.startswith("desk") else 0
    send(site, "desk:radiology/1", "patient:ana", Cancel(appointment=ecg))
    send(site, "desk:radiology/1", "resource:ECG", Close(span=(at(0), at(1))))
    send(site, "desk:radiology/1", "resource:ECG", AskCalendar(span=(at(0), at(1))))
    assert replies == ["request.not-found", "refused", "refused"]
    assert site.days("ana") == [("ECG", 0)]


@pytest.mark.parametrize(
    ("purpose", "day"), [("cancellation", None), ("closure", 5), ("exchange", 5), ("exchange", 0), ("exchange", None)]
)
def test_a_coordinator_cannot_forge_a_cancellation_a_closure_or_consent(purpose, day):
    site = Site(consent="ask")
    [first], [ecg] = site.book("ben", "ECG"), site.book("ana", "ECG")
    site("cancel", first)
    moves = (Move(ecg, "ana", slot("ECG", 1), None if day is None else slot("ECG", day)),)
    me, deal = "resource:CT1", {"deal": "forged", "purpose": purpose, "moves": moves}
    send(site, me, "resource:ECG", Settle(purpose=purpose, moves=moves))
    send(site, me, "patient:ana", Displace(appointment=ecg, slot=slot("ECG", 1)))
    send(site, me, "patient:ana", Prepare(**deal))
    send(site, me, "office", Witness(coordinator=me, standing="", **deal))
    send(site, me, "office", Enter(**deal))
    send(site, me, "patient:ana", Decision(deal="forged", committed=True))
    site.run(30)
    assert site.days("ana") == [("ECG", 1)]
    assert [a.slot for a in site.do(export(site.operator))] == [slot("ECG", 1)]


def test_a_resource_cannot_make_another_drop_a_booking():
    site = Site()
    [ecg] = site.book("ana", "ECG")
    moves = (Move(ecg, "ana", slot("ECG", 0), None),)
    send(site, "resource:CT1", "resource:ECG", Prepare(deal="forged", purpose="cancellation", moves=moves))
    send(site, "resource:CT1", "resource:ECG", Decision(deal="forged", committed=True))
    site.run(30)
    assert ecg in site.rows("resource:ECG", "bookings")
    assert not site.rows("resource:ECG", "holds")


def test_a_resource_cannot_claim_anothers_appointment_as_recovered():
    site = Site()
    [ecg] = site.book("ana", "ECG")
    stolen = (Booking(ecg, "ana", slot("CT1", 3)),)
    send(site, "resource:CT1", "office", CheckIn(session="s", deals=9, digest="", since=0, held=(), bookings=stolen))
    assert [a.slot for a in site.do(export(site.operator))] == [slot("ECG", 0)]


def test_a_resource_cannot_vote_or_decide_in_anothers_deal():
    site = Site()

    def meddle(vote):
        for recipient, body in (
            ("resource:ECG", Vote(deal=vote.deal, yes=False)),
            ("patient:ana", Decision(deal=vote.deal, committed=False)),
            ("office", Lookup(deal=vote.deal)),
        ):
            site.post(Message("x", "resource:CT1", recipient, "x", None, body))

    site.intercept("ledger.witness", meddle)
    site.book("ana", "ECG")
    assert site.days("ana") == [("ECG", 0)]
    assert [entry.what for entry in site("feed").entries] == ["booked"]


def garbled(value, random):
    """The same types, with an absurd value here and there."""
    if isinstance(value, Body):
        return value.model_copy(update={name: garbled(field, random) for name, field in value})
    if is_dataclass(value):
        return replace(value, **{f.name: garbled(getattr(value, f.name), random) for f in fields(value)})
    if isinstance(value, tuple):
        return tuple(garbled(item, random) for item in value) if len(value) == 2 or random.random() < 0.95 else ()
    if random.random() < 0.85:
        return value
    if type(value) is int:
        return random.choice((0, -1, 2**62, -(2**62), 2**40, 10**9, value + 1, value - 86_400, value + 10**7))
    return random.choice(("", "nobody", "CT2")) if type(value) is str else value


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
def test_nonsense_neither_crashes_nor_hangs_an_agent(protocol):
    site, seen, random = Site(CT2, protocol=protocol), {}, Random(1)
    site.on_message = lambda message: seen.setdefault(message.body.kind, []).append(message)
    site("set_profile", "d", consent="ask")
    ids = [site.book(patient, "CT", "ECG", ordered=True) for patient in "abcde"]
    site("pin", ids[4][0])
    for id in ids[1]:
        site("cancel", id)
    site("close", "CT2", at(0), at(1))
    for offer in site("offers"):
        site("answer", offer.id, False)
    site.on_message = None
    for messages in seen.values():
        for message in random.choices(messages, k=12):
            message = message._replace(body=garbled(message.body, random))
            try:
                wire.decode(wire.encode(message))
            except wire.WireError:
                continue
            site.post(message)
            site.run(0.05)
    site.run(30)
    assert site.book("z", "MRI")
