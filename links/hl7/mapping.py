"""The mapping file: where one hospital's messages differ from the standard, and what its own codes mean."""

import codecs
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sooner.formats.settings.toml import key_place, read_toml
from sooner.links.hl7.message import place
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

Status = Literal["booked", "fixed", "cancelled", "arrived", "done", "no-show"]
"""`fixed` holds its slot, and is never moved."""


def _checked(places: tuple[str, ...]) -> tuple[str, ...]:
    for text in places:
        place(text)
    return places


def _codec(name: str) -> str:
    try:
        if "MSH|".encode(name) == b"MSH|":
            return codecs.lookup(name).name
    except LookupError:
        pass
    raise ValueError(f"{name!r} is not an encoding that MLLP can carry, as utf-8 and latin-1 are")


Places = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_checked),
]


class Fields(BaseModel):
    """Each is a field, or a list of which the first with a value counts. Those left empty go by the standard."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    appointment: Places = ("SCH-2", "SCH-1")
    patient: Places = ()
    resource: Places = ()
    start: Places = ("TQ1-7", "SCH-11.4", "AIS-4", "AIG-8", "AIL-6", "AIP-6")
    end: Places = ()
    minutes: Places = ()
    status: Places = ("SCH-25",)
    plan: Places = ()
    step: Places = ()
    earliest: Places = ()
    due: Places = ()
    urgency: Places = ()


class Mapping(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    version: Literal[1] = 1
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    minutes: Annotated[int, Field(gt=0, le=20_160)] | None = None
    """The length of an appointment whose message gives none."""
    patient_id_type: str = "MR"
    other_resources: Literal["refuse", "ignore"] = "refuse"
    fields: Fields = Fields()
    resources: dict[str, str] = {}
    statuses: dict[str, Status] = {}


def read_mapping(path: Path | None, hospital: Hospital) -> Mapping:
    mapping = read_toml(path, Mapping) if path else Mapping()
    faults = [
        Fault(
            key_place(path or Path(), ("resources", code)),
            f"the hospital file has no resource {quoted(name)}.",
            f"Write {listed(list(hospital.resources), 'or')}.",
        )
        for code, name in mapping.resources.items()
        if name not in hospital.resources
    ]
    if faults:
        raise InputError(*faults)
    return mapping
