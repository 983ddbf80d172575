"""What a user is told when something cannot be done. Each kind has its own exit status."""

import importlib.util
from dataclasses import dataclass

_SCREENFUL = 20


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, what is wrong, and what to do about it."""

    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}\n  {self.remedy}"


class SoonerError(Exception):
    """A check failed, a request was refused or a run broke off. The text is written for the user."""

    exit_status = 1


class InputError(SoonerError):
    """Bad input or usage, with every fault that was found."""

    exit_status = 2

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:_SCREENFUL]]
        if len(self.faults) > _SCREENFUL:
            lines.append(f"... and {len(self.faults) - _SCREENFUL:,} more.")
        return "\n".join(lines)


class OutcomeUnknownError(SoonerError):
    """A request was sent and may yet take effect. Retry it with the same request id."""

    exit_status = 3


def require_extra(extra: str, *modules: str) -> None:
    """Name the command that installs an optional part, unless its modules are there."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        raise InputError(
            Fault(
                f"the '{extra}' extra",
                f"this command needs {', '.join(missing)}, which is not installed.",
                f'In the sooner checkout, run: pip install ".[{extra}]"',
            )
        )
