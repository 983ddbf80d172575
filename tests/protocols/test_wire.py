import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stories import messages_of, story

from sooner.agents.live.validation import makes_sense
from sooner.harness.experiments.wire_fuzz import fuzz
from sooner.protocols import wire
from sooner.protocols.message import Message
from sooner.protocols.settlement import Move, Prepare, Vote
from sooner.schedule.appointment import Slot
from sooner.schedule.hospital import Hospital, Resource

VOTE = Message("p1-7", "patient:ana", "resource:CT", "c-3", "r1-9", Vote(deal="r1-8", yes=True))
FIELDS = [2, "p1-7", "patient:ana", "resource:CT", "c-3", "r1-9", "deal.vote", "r1-8"]


def frame(fields=FIELDS, **body):
    return msgpack.packb([*fields, msgpack.packb(body)])


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
def test_every_message_of_a_run_survives_the_wire(protocol):
    messages = messages_of(story("ana CT 2 > ECG 40 \n bea OR 4 > ECG 40 \n cal CT 6 > OR 12 \n dan CT 9"), protocol)
    assert [wire.decode(wire.encode(message)) for message in messages] == messages
    assert len({message.id for message in messages}) == len(messages)
    assert {message.cause for message in messages} - {None} <= {message.id for message in messages}


def test_version_2_is_what_the_docs_say():
    assert wire.encode(VOTE) == frame(deal="r1-8", yes=True, reason=None)


def test_a_field_from_a_later_release_is_ignored():
    assert wire.decode(frame(deal="r1-8", yes=True, colour="blue")) == VOTE


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"", "not msgpack"),
        (b"\xdd\x7f\xff\xff\xff", "not msgpack"),
        (msgpack.packb({"secret": 1}), "not a message"),
        (frame([3, *FIELDS[1:]]), "wire version 3"),
        (frame(FIELDS[:-1]), "malformed header"),
        (frame([*FIELDS[:6], "secret", None]), "unknown kind"),
        (frame(deal="r1-8", yes="secret"), "malformed deal.vote"),
        (frame([*FIELDS[:6], "office.ask-feed", None], after="9" * 30, most=1), "malformed office.ask-feed"),
        (frame(deal="secret", yes=True), "different deals"),
    ],
)
def test_a_bad_frame_is_refused_without_being_quoted(data, why):
    with pytest.raises(wire.WireError, match=why) as refusal:
        wire.decode(data)
    assert "secret" not in str(refusal.value)


@given(st.integers(0, len(wire.encode(VOTE)) - 1), st.binary(max_size=3))
def test_a_damaged_frame_is_a_message_or_a_wire_error(position, noise):
    data = wire.encode(VOTE)
    try:
        message = wire.decode(data[:position] + noise + data[position + 1 :])
    except wire.WireError:
        return
    assert isinstance(message, Message)


def test_version_1_is_still_read():
    assert wire.decode(frame([1, *FIELDS[1:]], deal="r1-8", yes=True)) == VOTE


@pytest.mark.parametrize(("extra", "passes"), [({}, True), ({"also": ("Dr A",)}, False), ({"buffer": 300}, False)])
def test_a_peer_of_version_1_is_sent_only_what_it_would_read_rightly(extra, passes):
    move = Move("a", "ana", None, Slot("CT", 0, 60, **extra))
    message = VOTE._replace(body=Prepare(deal="d", purpose="booking", moves=(move,)))
    older = wire.as_version_1(wire.encode(message))
    assert (older and (wire.version_of(older), wire.decode(older))) == ((1, message) if passes else None)


def test_fuzzed_frames_are_messages_or_wire_errors():
    outcomes = fuzz(frames=3_000, seed=1)
    assert outcomes["messages"] > 100 and outcomes["refused"] > 100 and outcomes.keys() == {"messages", "refused"}


def test_a_field_that_is_only_named_like_a_list_of_spans_is_not_read_as_one():
    window = {"appointment": "a", "spans": [[0, 60]], "elsewhere": []}
    booking = {"appointment": "a", "patient": "ana", "slot": {"resource": "CT", "start": 0, "end": 60}}
    price = {"booking": booking, "window": window, "flat_until": 0, "gains_until": 0, "promise": 0, "soonest": 0}
    message = wire.decode(frame([*FIELDS[:6], "best.prices", None], prices=[price]))
    assert makes_sense(message.body, Hospital(resources={"CT": Resource("CT", "CT")}), 0)
