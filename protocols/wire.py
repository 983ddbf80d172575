"""Messages as bytes: one msgpack array a frame. docs/wire.md describes it."""

import importlib
import pkgutil
import re
from functools import cache
from typing import NamedTuple

import msgpack
from pydantic import ValidationError

from sooner import protocols
from sooner.protocols.message import KINDS, Body, Message
from sooner.protocols.plugins import import_plugins

VERSION = 2
"""Version 2 has the frame of version 1. Its slots and appointments have fields that must not be overlooked."""
_NEW_FIELDS = frozenset(
    {"also", "buffer", "keep_time", "keep_resource", "no_delay", "series", "attendance", "link", "link_fixed"}
    | {"same_resource"}
)
_MOST_ITEMS = 1 << 22
_MANY_DIGITS = re.compile(rb"[\d_]{19}")


class WireError(Exception):
    """The peer's mistake. The text never quotes the frame, which may be patient data."""


class Frame(NamedTuple):
    """A message whose body is still packed, which is all that the broker needs."""

    id: str
    sender: str
    recipient: str
    conversation: str
    cause: str | None
    kind: str
    deal: str | None
    body: bytes


_TEXT, _OPTIONAL_TEXT = (str,), (str, type(None))
_FIELD_TYPES = (_TEXT, _TEXT, _TEXT, _TEXT, _OPTIONAL_TEXT, _TEXT, _OPTIONAL_TEXT, (bytes,))


def frame_of(message: Message) -> Frame:
    id, sender, recipient, conversation, cause, body = message
    return Frame(id, sender, recipient, conversation, cause, body.kind, message.deal, _pack(body))


def encode(message: Message) -> bytes:
    data: bytes = msgpack.packb((VERSION, *frame_of(message)))
    return data


def unpack(data: bytes) -> Frame:
    fields = _unpack(data)
    if not isinstance(fields, tuple) or not fields or type(fields[0]) is not int:
        raise WireError("not a message")
    if not 1 <= fields[0] <= VERSION:
        raise WireError(f"wire version {fields[0]}, where {VERSION} is spoken")
    header = fields[1 : len(_FIELD_TYPES) + 1]
    if len(header) != len(_FIELD_TYPES) or not all(map(isinstance, header, _FIELD_TYPES)):
        raise WireError("malformed header")
    return Frame._make(header)


def version_of(data: bytes) -> int:
    """Of a frame that `unpack` has accepted."""
    return data[1] if 0x90 <= data[0] <= 0x9F and data[1] <= VERSION else int(msgpack.unpackb(data, use_list=False)[0])


def as_version_1(data: bytes) -> bytes | None:
    """The same message for a peer that has not been upgraded. None if that peer would misread it."""
    frame = unpack(data)
    unseen = [_unpack(frame.body)]
    while unseen:
        if isinstance(value := unseen.pop(), dict):
            if any(value.get(name) for name in _NEW_FIELDS):
                return None
            unseen += value.values()
        elif isinstance(value, tuple):
            unseen += value
    older: bytes = msgpack.packb((1, *frame))
    return older


def class_of(kind: str) -> type[Body] | None:
    if kind not in KINDS:
        _import_kinds()
    if kind not in KINDS:
        import_plugins()
    return KINDS.get(kind)


def body_of(kind: str, packed: bytes) -> Body:
    if (body := class_of(kind)) is None:
        raise WireError("unknown kind")
    try:
        valid = body.model_validate(_unpack(packed))
        if _MANY_DIGITS.search(packed):  # text is read as a number of any size, which could not be stored or passed on
            _pack(valid)
        return valid
    except (ValidationError, OverflowError):
        raise WireError(f"malformed {kind}") from None


def decode(data: bytes) -> Message:
    frame = unpack(data)
    message = Message(*frame[:5], body_of(frame.kind, frame.body))
    if message.deal != frame.deal:
        raise WireError("header and body name different deals")
    return message


@cache
def load_kinds() -> None:
    """Build every kind's validator. Done before a fork, all processes share the work and the memory."""
    _import_kinds()
    for body in KINDS.values():
        body.model_rebuild()


@cache
def _import_kinds() -> None:
    for module in pkgutil.iter_modules(protocols.__path__):
        importlib.import_module(f"{protocols.__name__}.{module.name}")


def _pack(body: Body) -> bytes:
    packed: bytes = msgpack.packb(body.__pydantic_serializer__.to_python(body, mode="json"))
    return packed


def _unpack(data: bytes) -> object:
    try:
        # No item is smaller than a byte, so a frame cannot claim more memory than its size warrants.
        return msgpack.unpackb(data, use_list=False, max_array_len=min(len(data), _MOST_ITEMS))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise WireError("not msgpack") from None
