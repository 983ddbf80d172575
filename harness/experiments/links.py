"""How fast a real site takes in a synthetic book over HL7 and over FHIR, beside `sooner load` of the same book."""

import json
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from random import Random
from typing import Any
from urllib.parse import parse_qs, urlsplit

import psutil

from sooner.agents.live.client import transfer
from sooner.agents.live.client.links import link_states
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.experiments.site_rig import COMMAND, Rig, free_address
from sooner.harness.experiments.site_traffic import synthetic_hospital
from sooner.protocols.links import LinkStates
from sooner.runtime.site.session import BlockingSession
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Calendar
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Hospital

_PER_PATIENT = 3
_PAGE = 200
_DEADLINE_SECONDS = 1_800


def jobs(settings: Settings) -> list[Job]:
    return [{"way": way} for way in ("hl7", "fhir", "load")]


def run(job: Job, settings: Settings) -> list[Row]:
    hospital = synthetic_hospital(3, 20)
    rows = _book(hospital, settings.patients(10_000, quick=60), Random(settings.seed_for(0)))
    with tempfile.TemporaryDirectory(prefix="sooner-") as folder, Rig(Path(folder) / "site", hospital) as rig:
        rig.start("up")
        rig.wait()
        with rig.connect() as site:
            times = {"hl7": _by_hl7, "fhir": _by_fhir, "load": _by_load}[job["way"]](rig, site, rows)
            exported = {(row.id, row.patient, row.slot) for row in site.do(transfer.export(site.client))}
    wrong = len(exported ^ {(row.id, row.patient, row.slot) for row in rows})
    return [{"appointments": len(rows), "acknowledged_s": None, "in_ledger_s": None, **times, "wrong": wrong}]


def _book(hospital: Hospital, size: int, random: Random) -> list[Appointment]:
    """Pinned, so that `load` looks for no exchange, just as a link in shadow mode looks for none."""
    first = int(time.time()) + 2 * 86_400
    calendars = [Calendar(resource, hospital.clock) for resource in hospital.resources.values()]
    starts = list(calendars[0].starts(1_200, first, first + (size // 150 + 7) * 86_400))
    rows, free = list[Appointment](), {start: [c.resource.name for c in calendars] for start in starts}
    while len(rows) < size:
        patient = f"P{len(rows)}"
        for start in random.sample(starts, min(_PER_PATIENT, size - len(rows))):
            if free[start]:
                slot = Slot(free[start].pop(random.randrange(len(free[start]))), start, start + 1_200)
                rows.append(Appointment(f"A{len(rows)}", patient, slot, pinned=True))
    return rows


def _by_load(rig: Rig, site: BlockingSession, rows: Sequence[Appointment]) -> Row:
    began, used = time.monotonic(), rig.cpu_seconds()
    site.do(transfer.load(site.client, rows))
    return {"everywhere_s": time.monotonic() - began, "cpu_s": rig.cpu_seconds() - used}


def _by_hl7(rig: Rig, site: BlockingSession, rows: Sequence[Appointment]) -> Row:
    """One sender, which waits for each acknowledgement before it sends the next message."""
    port = int(free_address().rpartition(":")[2])
    with _link("hl7", rig.path, "--listen", f"127.0.0.1:{port}") as link:
        _until(site, lambda states: bool(states.links))
        began, used = time.monotonic(), rig.cpu_seconds(link)
        with socket.create_connection(("127.0.0.1", port)) as connection:
            for row in rows:
                connection.sendall(_siu(row))
                answer = b""
                while not answer.endswith(b"\x1c\r") and (part := connection.recv(4_096)):
                    answer += part
                if b"MSA|AA" not in answer:
                    raise SoonerError(f"The link refused a message: {answer!r}")
        return {"acknowledged_s": time.monotonic() - began, **_taken_in(rig, site, link, len(rows), began, used)}


def _by_fhir(rig: Rig, site: BlockingSession, rows: Sequence[Appointment]) -> Row:
    with ThreadingHTTPServer(("127.0.0.1", 0), _fhir_server(rows)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        began, used = time.monotonic(), rig.cpu_seconds()
        try:
            with _link("fhir", rig.path, f"http://127.0.0.1:{server.server_port}") as link:
                return _taken_in(rig, site, link, len(rows), began, used)
        finally:
            server.shutdown()


def _taken_in(rig: Rig, site: BlockingSession, link: psutil.Process, size: int, began: float, used: float) -> Row:
    _until(site, lambda states: bool(states.links) and states.links[0].appointments == size)
    in_ledger = time.monotonic() - began
    _until(site, lambda states: not states.untold)
    cpu = rig.cpu_seconds(link) - used
    return {"in_ledger_s": in_ledger, "everywhere_s": time.monotonic() - began, "cpu_s": cpu}


def _until(site: BlockingSession, condition: Callable[[LinkStates], bool]) -> None:
    deadline = time.monotonic() + _DEADLINE_SECONDS
    while time.monotonic() < deadline:
        with suppress(SoonerError):
            if condition(site.do(link_states(site.client))):
                return
        time.sleep(0.25)
    raise SoonerError("The site did not take the whole book in.")


@contextmanager
def _link(*words: object) -> Iterator[psutil.Process]:
    with subprocess.Popen([*COMMAND, "link", *map(str, words), "--movable", "*"], stdout=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def _siu(row: Appointment) -> bytes:
    start, now = (f"{datetime.fromtimestamp(at, UTC):%Y%m%d%H%M%S}" for at in (row.slot.start, time.time()))
    segments = [
        f"MSH|^~\\&|EHR|HOSPITAL|SOONER|HOSPITAL|{now}||SIU^S12^SIU_S12|{row.id}|P|2.5.1",
        f"SCH||{row.id}|||||ROUTINE|NORMAL|20|min|^^^{start}|||||1^Clerk^A||||1^Clerk^A|||||Booked",
        f"PID|1||{row.patient}^^^EHR^MR||Synthetic^{row.patient}||19600304|F|||1 Main St^^Town||0612345678^PRN^CP",
        "PV1|1|O",
        "RGS|1",
        f"AIG|1||{row.slot.resource}|||||{start}|||20|min",
    ]
    return ("\x0b" + "\r".join(segments) + "\r\x1c\r").encode()


def _fhir_server(rows: Sequence[Appointment]) -> type[BaseHTTPRequestHandler]:
    """It answers only the searches that a link makes, and takes next to no time over them."""

    def appointment(row: Appointment) -> dict[str, Any]:
        start, end = (datetime.fromtimestamp(at, UTC).isoformat() for at in (row.slot.start, row.slot.end))
        actors = [{"actor": {"reference": one}} for one in (f"Patient/{row.patient}", f"Device/{row.slot.resource}")]
        times = {"status": "booked", "start": start, "end": end}
        return {"resourceType": "Appointment", "id": row.id, **times, "participant": actors}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            url = urlsplit(self.path)
            query = {name: values[0] for name, values in parse_qs(url.query).items()}
            found: list[dict[str, Any]] = []
            links, first = [], int(query.get("from", 0))
            if url.path == "/Appointment" and "_lastUpdated" not in query:
                found = [appointment(row) for row in rows[first : first + _PAGE]]
                links = [{"relation": "next", "url": f"/Appointment?from={first + _PAGE}"}] * (
                    first + _PAGE < len(rows)
                )
            elif "_id" in query:
                person = {"resourceType": "Patient", "name": [{"family": "Synthetic"}], "birthDate": "1960-03-04"}
                found = [{**person, "id": id} for id in query["_id"].split(",")]
            bundle = {"resourceType": "Bundle", "link": links, "entry": [{"resource": one} for one in found]}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(bundle).encode())

        def log_message(self, *_: object, **__: object) -> None:
            pass

    return Handler


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    load = next(row for row in rows if row["way"] == "load")
    columns = "way", "appointments", "acknowledged_s", "in_ledger_s", "everywhere_s", "cpu_s", "wrong"
    table = [
        {column: row[column] for column in columns}
        | {"per_second": row["appointments"] / row["everywhere_s"], "cpu_over_load": row["cpu_s"] / load["cpu_s"]}
        for row in rows
    ]
    note = "`everywhere_s` is until every resource and every patient's agent has stored its appointments."
    return [Table("intake", "Taking in a synthetic book", table, note=note)]


EXPERIMENT = Experiment(jobs, run, report, timing=True, needs=("hl7", "httpx"))
