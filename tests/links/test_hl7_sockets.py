"""The listener, and writing back to a scripted record system, on loopback."""

import asyncio
import ipaddress
import ssl
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hl7_messages import CLOCK, Hl7Link, header, siu, slot

from sooner.links import addresses
from sooner.links.addresses import Endpoint
from sooner.links.hl7.message import Message, time_text
from sooner.links.hl7.mllp import LARGEST_FRAME, framed, frames
from sooner.links.writing import Writer
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import InputError
from sooner.schedule.rules import Reason

CHAIN = Move("b", "ben", slot(9), slot(5)), Move("a", "ana", slot(5), slot(3))


def codes(link, sent, tls=None):
    """The codes of the acknowledgements that come back for these bytes."""

    async def talk():
        running = asyncio.create_task(link.system.run())
        link.listening.clear()
        while not link.listening:
            await asyncio.sleep(0)
        try:
            reader, writer = await asyncio.open_connection("127.0.0.1", link.listening[0].port, ssl=tls)
            writer.write(sent + framed(siu("S12", "last", 3)))
            found = []
            async for data, _ in frames(reader):
                found.append(Message.decode(data).text("MSA-1"))
                if "last" in link.news.changes and len(found) > sent.count(b"\x1c"):
                    break
            writer.close()
            return found[:-1] if found else None
        except OSError:
            return None
        finally:
            running.cancel()

    return asyncio.run(talk())


def test_frames_may_follow_each_other_with_noise_between_and_one_that_is_too_large_is_refused(tmp_path):
    link, large = Hl7Link(tmp_path), siu("S12", "large", 3, more=["NTE|1||" + "x" * 3 * LARGEST_FRAME])
    sent = b"\n" + framed(siu("S12", "a", 3)) + b"\x0bMSH|broken off" + framed(siu("S12", "b", 4)) + framed(large)
    assert codes(link, sent) == ["AA", "AA", "AR"]
    assert list(link.slots()) == ["a", "b", "last"]


def test_only_allowed_senders_are_heard(tmp_path):
    assert codes(Hl7Link(tmp_path, allowed=addresses.networks(["192.0.2.0/24"])), b"") is None
    assert codes(Hl7Link(tmp_path, allowed=addresses.networks(["127.0.0.1"])), b"") == []


def test_tls_with_and_without_a_senders_certificate(tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (file := tmp_path / "test.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + secret)
    link = Hl7Link(tmp_path, listen=Endpoint("127.0.0.1", 0, addresses.server_tls(file, None, file)))
    assert codes(link, b"") is None
    assert codes(link, b"", ssl.create_default_context(cafile=file)) is None
    assert codes(link, b"", addresses.client_tls(file, file)) == []


def test_an_address_is_on_loopback_unless_it_names_a_host():
    assert {addresses.endpoint("--listen", text) for text in ("2575", ":2575")} == {Endpoint("127.0.0.1", 2575)}
    assert addresses.endpoint("--listen", "[::1]:2575") == Endpoint("::1", 2575)
    with pytest.raises(InputError, match="not a host and a port"):
        addresses.endpoint("--listen", "localhost")


def test_nothing_is_acknowledged_that_could_not_be_stored(tmp_path):
    link = Hl7Link(tmp_path)
    link.system.retry_kept = link.store.close
    assert codes(link, b"") is None


class Script:
    """A record system that gives these answers in turn. One may be a function of the request, or None for silence."""

    def __init__(self, *answers):
        self.answers, self.requests = list(answers), []

    @asynccontextmanager
    async def serving(self):
        async def talk(reader, writer):
            async for data, _ in frames(reader):
                self.requests.append(request := Message.decode(data))
                answer = self.answers.pop(0)
                if (answer := answer(request) if callable(answer) else answer) is not None:
                    kind, _, code = answer.rpartition(" ")
                    writer.write(framed(f"{header(kind or 'ACK', 30)}\rMSA|{code}|{request.control_id}".encode()))
            writer.close()

        async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
            yield Endpoint("127.0.0.1", server.sockets[0].getsockname()[1])

    def asked(self):
        days = {time_text(slot(day).start, CLOCK, False): day for day in range(12)}
        return [(m.text("SCH-2", "ARQ-2"), days[m.text("SCH-11.4", "ARQ-11")]) for m in self.requests]

    def write(self, folder, moves=CHAIN, held="deal", **settings):
        async def run():
            async with self.serving() as where:
                link = self.link = Hl7Link(folder, send=where, timeout_seconds=0.3, **settings)
                link.system.restate([Booking("loaded", "lea", slot(8))])
                writer = Writer(link.system, link.store, link.news, CLOCK)
                if not writer.unfinished:
                    link.hear(siu("S12", "a", 5), siu("S12", "b", 9, patient="ben"))
                    await writer.begin("deal", moves)
                return await writer.finish(held)

        return asyncio.run(run())


def test_moves_go_into_vacated_slots_first_and_a_message_that_crossed_them_changes_nothing(tmp_path):
    script = Script("AA", "AA")
    assert script.write(tmp_path).reason is None
    assert script.asked() == [("a", 3), ("b", 5)]
    assert [script.requests[0].text(field) for field in ("MSH-5", "MSH-9.2", "SCH-1", "PID-5")] == [
        "EHR",
        "S13",
        "p-a",
        "Müller",
    ]
    script.link.hear(siu("S14", "a", 5, 29), siu("S13", "b", 5, 30, patient="ben"))
    assert (script.link.slots(), script.link.conflicts()) == ({"a": slot(3), "b": slot(5)}, [])
    script.link.hear(siu("S13", "a", 5, 31))
    assert script.link.slots()["a"] == slot(5)


@pytest.mark.parametrize("refusal", ["AE", "AR"])
def test_a_refusal_undoes_the_moves_before_it(tmp_path, refusal):
    script = Script("AA", refusal, "AA")
    wrote = script.write(tmp_path)
    assert (wrote.reason, wrote.refused, script.asked()[2:]) == (Reason.NOT_WRITTEN, ("b",), [("a", 5)])
    assert (script.link.slots(), script.link.conflicts()) == ({"a": slot(5), "b": slot(9)}, [])


def test_what_cannot_be_undone_is_mirrored_and_listed(tmp_path):
    script = Script("AA", "AE", "AE")
    assert script.write(tmp_path).reason is Reason.NOT_WRITTEN
    [conflict] = script.link.conflicts()
    assert script.link.slots()["a"] == slot(3) and "not the rest" in conflict


@pytest.mark.parametrize("answer", [None, "CA"])
def test_silence_or_a_mere_receipt_is_an_unknown_outcome(tmp_path, answer):
    script = Script(answer)
    assert (script.write(tmp_path).unsure, script.link.slots()["a"]) == (("a",), slot(5))
    assert "not known whether" in script.link.conflicts()[0]


def test_the_record_systems_own_message_confirms_a_move_whose_acknowledgement_is_lost(tmp_path):
    script = Script(lambda _: script.link.hear(siu("S13", "a", 3, 1)) and None, "AA")
    assert script.write(tmp_path).reason is None


def test_a_change_there_during_our_move_is_listed(tmp_path):
    script = Script(lambda _: script.link.hear(siu("S15", "a", minute=1)) and "AA")
    assert (script.write(tmp_path).unsure, script.link.row("a")) == (("a",), None)


def test_a_request_needs_an_srr_to_be_granted(tmp_path):
    script = Script("SRR^S02 AA", "AA")
    assert script.write(tmp_path, srm=True).unsure == ("b",)
    assert (script.asked(), script.requests[0].kind) == ([("a", 3), ("b", 5)], ("SRM", "S02"))


def test_a_loaded_appointment_moves_to_another_resource_under_the_hospitals_code(tmp_path):
    script, move = Script("AA"), Move("loaded", "lea", slot(8), slot(4, "CT2"))
    assert script.write(tmp_path, (move,), mapping={"resources": {"R7": "CT2"}}).reason is None
    assert [script.requests[0].text(field) for field in ("MSH-5", "PID-3", "AIG-3")] == ["EHR", "lea", "R7"]
    times = [time_text(instant, CLOCK, False) for instant in (move.new.start, move.new.start, move.new.end)]
    assert [script.requests[0].text(field) for field in ("AIG-8", "SCH-11.4", "SCH-11.5")] == times
    assert script.write(tmp_path).deal == "deal" and script.asked() == [("loaded", 4)]


def test_after_a_crash_a_move_that_may_have_been_sent_is_not_sent_again(tmp_path):
    def crash(_):
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    script = Script("AA", crash)
    with pytest.raises(asyncio.CancelledError):
        script.write(tmp_path)
    assert (script.write(tmp_path).unsure, len(script.requests)) == (("b",), 2)
    assert len(script.link.conflicts()) == 2


def test_a_deal_that_the_operator_has_given_up_is_not_sent(tmp_path):
    script = Script()
    assert (script.write(tmp_path, held="").reason, script.requests) == (Reason.STALE, [])


def test_a_move_of_an_appointment_that_has_changed_is_not_sent(tmp_path):
    script = Script()
    assert script.write(tmp_path, (replace(CHAIN[1], old=slot(6)),)).reason is Reason.STALE
    assert script.requests == []
