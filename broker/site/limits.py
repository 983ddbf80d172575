"""What one peer may cost the others."""

from collections import deque
from dataclasses import dataclass

MESSAGES_PER_SECOND = 3_000
BURST_MESSAGES = 15_000
BYTES_PER_MESSAGE = 4_096
"""A message counts once more against the rate for each this many bytes in it."""
CONNECTIONS_PER_KEY = 1_200
QUEUED_PER_PEER = 20_000
"""Messages that a slow reader may fall behind by. Further ones are dropped, and the protocols send them again."""
WAIT_SECONDS = 5.0
"""How long a message waits for an agent that is not connected."""
WAITING_BYTES_PER_KEY = 32 << 20
_LEAST_BYTES = 1_024


@dataclass(slots=True)
class Allowance:
    """A token bucket."""

    at: float
    left: float = float("inf")

    def spend(self, now: float, size: int) -> bool:
        self.left = min(self.left + (now - self.at) * MESSAGES_PER_SECOND, BURST_MESSAGES)
        self.at = now
        if self.left < 1:
            return False
        self.left -= 1 + size // BYTES_PER_MESSAGE
        return True


class WaitingRoom:
    """Messages for agents that are not connected. Each sender's key has its own share of the room."""

    def __init__(self) -> None:
        self.queues: dict[str, deque[tuple[float, str, bytes]]] = {}
        self._used: dict[str, int] = {}

    def add(self, recipient: str, data: bytes, key: str, now: float) -> bool:
        used = self._used.get(key, 0) + max(len(data), _LEAST_BYTES)
        if used > WAITING_BYTES_PER_KEY:
            return False
        self._used[key] = used
        self.queues.setdefault(recipient, deque()).append((now, key, data))
        return True

    def take(self, recipient: str) -> list[bytes]:
        return [self._let_out(entry) for entry in self.queues.pop(recipient, ())]

    def expire(self, now: float) -> int:
        count = 0
        for recipient, queue in list(self.queues.items()):
            while queue and now - queue[0][0] > WAIT_SECONDS:
                self._let_out(queue.popleft())
                count += 1
            if not queue:
                del self.queues[recipient]
        return count

    def _let_out(self, entry: tuple[float, str, bytes]) -> bytes:
        _, key, data = entry
        self._used[key] -= max(len(data), _LEAST_BYTES)
        return data
