"""Takes a patient out of a trace that no writer has open.

Other patients' deals went through the same messages, and the audit must still add up. So the rows stay, and a made-up
name stands in for the patient's. What the patient said about themselves goes altogether.
"""

import secrets
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import msgpack

from sooner.broker.traces.storing.layout import calendars_digest, digest_of, read_ends
from sooner.protocols.erasing import PATIENT_FIELDS, mark_of
from sooner.protocols.message import name_of, patient_address

_DETAILS: dict[str, object] = {"available": None, "prefers": None, "busy": (), "sites": ()}
_NAMES = frozenset({"id", "appointment", "appointments", "plan", "series", "pencil"})
_NEVER_PATIENTS = frozenset({"resource", "resources", "also", "name", "kind", "department", "purpose", "urgency"})
"""A patient's id may happen to equal one of these. In any other field it is taken to be the patient's."""
_BATCH = 5_000


def erase_from(path: Path, marks: Collection[str]) -> None:
    with closing(sqlite3.connect(path, timeout=30)) as db:
        if not (patients := {id for id in set(_ids_in(db)) if mark_of(id) in marks}):
            _compact(db)  # in case the last attempt got no further than this
            return
        with db:
            for patient in patients:
                _rewrite(db, _Alias(patient))
        _compact(db)


def _compact(db: sqlite3.Connection) -> None:
    """Deleted text lingers in free pages and in the log."""
    db.execute("VACUUM")
    if db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
        raise sqlite3.OperationalError("a reader has it open")


def _ids_in(db: sqlite3.Connection) -> Iterator[str]:
    for column in "sender", "recipient":
        for (address,) in db.execute(f"SELECT DISTINCT {column} FROM messages WHERE {column} GLOB 'patient:*'"):
            yield name_of(address)
    naming = " OR ".join("instr(body, ?)" for _ in PATIENT_FIELDS)
    query = f"SELECT body FROM calendars UNION ALL SELECT body FROM messages WHERE {naming}"
    for (body,) in db.execute(query, list(map(msgpack.packb, PATIENT_FIELDS))):
        unseen = [_unpacked(body)]
        while unseen:
            if isinstance(value := unseen.pop(), dict):
                yield from (value[field] for field in PATIENT_FIELDS if isinstance(value.get(field), str))
                unseen += value.values()
            elif isinstance(value, list):
                unseen += value


class _Alias:
    def __init__(self, patient: str) -> None:
        self.patient, self.address = patient, patient_address(patient)
        self.name = f"erased-{secrets.token_hex(4)}"
        self.names: dict[str, str] = {self.address: patient_address(self.name)}
        """What replaces each text that gives the patient away, wherever it stands."""

    def learn(self, value: Any, theirs: bool = False, field: str = "") -> None:
        """The ids of appointments and plans often have the patient's id in them."""
        if isinstance(value, dict):
            theirs = value.get("patient", self.patient if theirs else None) == self.patient
            for key, item in value.items():
                self.learn(item, theirs, key)
        elif isinstance(value, list):
            for item in value:
                self.learn(item, theirs, field)
        elif theirs and field in _NAMES and isinstance(value, str) and self.patient in value != self.patient:
            self.names.setdefault(value, value.replace(self.patient, self.name))

    def applied(self, value: Any, theirs: bool, field: str = "") -> Any:
        if isinstance(value, dict):
            return {
                self.names.get(key, key): _DETAILS[key]
                if theirs and key in _DETAILS
                else self.applied(item, theirs, key)
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [self.applied(item, theirs, field) for item in value]
        if value == self.patient and field not in _NEVER_PATIENTS and (theirs or field not in _NAMES):
            return self.name
        return self.names.get(value, value) if isinstance(value, str) else value

    def in_body(self, body: bytes, theirs: bool) -> bytes:
        if not theirs and self.patient.encode() not in body:
            return body
        value = _unpacked(body)
        self.learn(value, theirs)
        packed: bytes = msgpack.packb({} if value is None else self.applied(value, theirs))
        return packed


def _rewrite(db: sqlite3.Connection, alias: _Alias) -> None:
    """The chain of digests is made anew. Where it was broken it stays broken, so that erasing hides no tampering."""
    if (ends := read_ends(db)) is None:
        raise sqlite3.DatabaseError("the ends of the chain are wrong")
    sound = ends.calendars == calendars_digest(db)
    for sender, body in db.execute("SELECT sender, body FROM calendars").fetchall():
        db.execute("UPDATE calendars SET body = ? WHERE sender = ?", (alias.in_body(body, False), sender))
    last, old_head, head = 0, ends.anchor, ends.anchor
    while rows := db.execute("SELECT * FROM messages WHERE seq > ? ORDER BY seq LIMIT ?", (last, _BATCH)).fetchall():
        changed = []
        for *old, old_digest in rows:
            last, time, id, sender, recipient, *middle, body = old
            body = alias.in_body(body, alias.address in (sender, recipient))
            sender, recipient = (alias.names.get(address, address) for address in (sender, recipient))
            new = [last, time, id, sender, recipient, *middle, body]
            head = digest_of(head, new) if digest_of(old_head, old) == old_digest else old_digest
            old_head = old_digest
            if new != old or head != old_digest:
                changed.append((sender, recipient, body, head, last))
        db.executemany("UPDATE messages SET sender = ?, recipient = ?, body = ?, digest = ? WHERE seq = ?", changed)
    ends = ends._replace(head=head) if ends.head == old_head else ends
    (ends._replace(calendars=calendars_digest(db)) if sound else ends).store(db)


def _unpacked(body: bytes) -> Any:
    try:
        return msgpack.unpackb(body)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
