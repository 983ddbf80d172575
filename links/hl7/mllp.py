"""MLLP: each message between a start byte and two end bytes, on a TCP connection that may have TLS."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from ipaddress import IPv6Address, ip_address

from sooner.broker.logs import warn
from sooner.links.addresses import Endpoint, Network
from sooner.schedule.errors import Fault, InputError

LARGEST_FRAME = 1 << 20
_MOST_CONNECTIONS = 64
_START, _END = b"\x0b", b"\x1c"


def framed(data: bytes) -> bytes:
    return _START + data.translate(None, _START + _END) + _END + b"\r"


async def frames(reader: asyncio.StreamReader) -> AsyncIterator[tuple[bytes, bool]]:
    """Each message, and whether it is whole. Of one that is too large only the beginning is kept."""
    head = None
    while True:
        try:
            block = await reader.readuntil(_END)
        except asyncio.LimitOverrunError as overrun:
            block = await reader.readexactly(overrun.consumed)
            head = block.partition(_START)[2][:4_000] if head is None else head
            continue
        except asyncio.IncompleteReadError:
            return
        # A sender that broke off and began again leaves the start of a frame before the whole one.
        yield (block[:-1].rpartition(_START)[2], True) if head is None else (head, False)
        head = None


class Listener:
    def __init__(
        self,
        endpoint: Endpoint,
        allowed: Sequence[Network],
        answer: Callable[[bytes, bool], bytes | None],
    ) -> None:
        """With no `allowed` networks, any sender that can reach the endpoint is heard."""
        self.endpoint, self._allowed, self._answer = endpoint, allowed, answer
        self._writers: dict[asyncio.StreamWriter, None] = {}
        """The longest silent first."""

    async def serve(self, on_listening: Callable[[Endpoint], None]) -> None:
        """Until an answer fails, which ends the link rather than let it acknowledge what it has not stored."""
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        where = self.endpoint
        try:
            server = await asyncio.start_server(self._talk, where.host, where.port, ssl=where.tls, limit=LARGEST_FRAME)
        except OSError as error:
            cause = f"the link cannot listen there ({error.strerror})."
            raise InputError(
                Fault(f"--listen {where}", cause, "Give a free port on an address of this host.")
            ) from None
        try:
            on_listening(Endpoint(where.host, server.sockets[0].getsockname()[1]))
            await self._failure
        finally:
            server.close()
            for writer in self._writers:
                writer.close()

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if self._admits(writer):
                await self._hear(reader, writer)
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            self._writers.pop(writer, None)
            writer.close()

    def _admits(self, writer: asyncio.StreamWriter) -> bool:
        sender = ip_address((writer.get_extra_info("peername") or ("0.0.0.0",))[0])
        sender = (isinstance(sender, IPv6Address) and sender.ipv4_mapped) or sender
        if self._allowed and not any(sender in network for network in self._allowed):
            warn("connection refused", role="link", why="not an allowed sender", sender=str(sender))
            return False
        if len(self._writers) >= _MOST_CONNECTIONS:  # a firewall may drop a connection without a word to either end
            del self._writers[oldest := next(iter(self._writers))]
            oldest.close()
        self._writers[writer] = None
        return True

    async def _hear(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async for data, whole in frames(reader):
            self._writers[writer] = self._writers.pop(writer, None)
            try:
                answer = self._answer(data, whole)
            except Exception as error:
                with suppress(asyncio.InvalidStateError):
                    self._failure.set_exception(error)
                return
            if answer:
                writer.write(framed(answer))
                await writer.drain()
            await asyncio.sleep(0)  # a sender that never waits must not starve the rest of the link
