"""`sooner link` and `sooner proposals`."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    perform,
    print_json,
    print_table,
    session_for,
    shown,
    slot_json,
    slot_text,
    within,
)
from sooner.schedule.errors import Fault, InputError, SoonerError, require_extra

if TYPE_CHECKING:
    from sooner.runtime.local.groups import Group
    from sooner.runtime.site.folders import Part
    from sooner.runtime.site.proposals import Proposals

Movable = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATTERN", help="Resources whose appointments may be moved, as a shell glob. May be repeated."
    ),
]
Name = Annotated[str, typer.Option("--name", metavar="NAME", help="Tells two links of one site apart.")]
Overbook = Annotated[
    bool, typer.Option("--overbook", help="The record system allows a moment of overbooking, so swaps can be written.")
]
Timeout = Annotated[float, typer.Option(min=0.1, max=600, metavar="SECONDS", help="How long to wait for an answer.")]


def _file(help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=help, rich_help_panel="Security")
    return option


def hl7(
    site: SiteArgument,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where messages arrive.")] = "127.0.0.1:2575",
    send: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Write moves back to this address. Default: shadow mode.")
    ] = None,
    srm: Annotated[bool, typer.Option("--srm", help="Ask for a move with SRM^S02 in place of SIU^S13.")] = False,
    movable: Movable = None,
    mapping: Annotated[Path | None, typer.Option(metavar="FILE", help="The hospital's own fields and codes.")] = None,
    overbook: Overbook = False,
    timeout: Timeout = 15,
    name: Name = "hl7",
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS", help="A sender's IP address or network. May be repeated.", rich_help_panel="Security"
        ),
    ] = None,
    tls_cert: Annotated[Path | None, _file("Listen with TLS, and show this certificate. PEM.")] = None,
    tls_key: Annotated[Path | None, _file("Its private key, if that is in another file.")] = None,
    tls_ca: Annotated[Path | None, _file("Senders must show a certificate that this authority has signed.")] = None,
    send_ca: Annotated[
        Path | None, _file("Send with TLS, to a server whose certificate this authority has signed.")
    ] = None,
) -> None:
    """Mirror a record system's SIU and ADT messages, which arrive over MLLP."""
    require_extra("links", "hl7")
    from sooner.links import addresses
    from sooner.links.hl7.mapping import read_mapping
    from sooner.links.hl7.system import Hl7Settings, Hl7System
    from sooner.links.process import run_link

    _needs({"--srm": srm, "--send-ca": send_ca}, "--send", send)
    _needs({"--tls-key": tls_key, "--tls-ca": tls_ca}, "--tls-cert", tls_cert)
    here = addresses.endpoint("--listen", listen, addresses.server_tls(tls_cert, tls_key, tls_ca))
    sending = addresses.client_tls(send_ca, tls_cert, tls_key) if send_ca else None
    there = addresses.endpoint("--send", send, sending) if send else None
    allowed = addresses.networks(allow or ())
    part = _part(site, name, movable or [])
    settings = Hl7Settings(here, read_mapping(mapping, part.hospital), allowed, there, srm, overbook, timeout)
    if not (addresses.is_loopback(here.host) or allowed or tls_ca):
        typer.echo(f"Any host that reaches {here} can change the book. Limit that with --allow or --tls-ca.", err=True)

    def announce(where: object) -> None:
        print(f"Link {name} is listening on {where}. {_mode(send is not None, movable)}", flush=True)

    run_link(part, movable or [], partial(Hl7System, settings, announce))


def fhir(
    site: SiteArgument,
    base_url: Annotated[str, typer.Argument(metavar="BASE_URL", help="Of an R4 server.", show_default=False)],
    write: Annotated[bool, typer.Option("--write", help="Write moves back. Default: shadow mode.")] = False,
    movable: Movable = None,
    every: Annotated[
        float, typer.Option(min=0.1, max=3_600, metavar="SECONDS", help="How often to ask for changes.")
    ] = 3,
    overbook: Overbook = False,
    timeout: Timeout = 15,
    name: Name = "fhir",
    token_file: Annotated[
        Path | None, _file("Holds a bearer token. Default: $SOONER_FHIR_TOKEN, if it is set.")
    ] = None,
    client_id: Annotated[
        str | None, typer.Option(metavar="ID", help="For SMART backend services.", rich_help_panel="Security")
    ] = None,
    key_file: Annotated[Path | None, _file("That client's private key: RSA or P-384, in PEM.")] = None,
    key_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Its kid in the client's key set.", rich_help_panel="Security")
    ] = None,
    token_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Default: the one that the server names.", rich_help_panel="Security"),
    ] = None,
    scope: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Default: the least that is needed.", rich_help_panel="Security")
    ] = None,
    tls_ca: Annotated[
        Path | None, _file("The authority that signed the server's certificate, if it is private.")
    ] = None,
    plain_http: Annotated[
        bool, typer.Option("--plain-http", help="Allow http to another host.", rich_help_panel="Security")
    ] = False,
) -> None:
    """Mirror the Appointments of a FHIR R4 server."""
    require_extra("links", "httpx", "jwt", "cryptography")
    from sooner.links.addresses import client_tls
    from sooner.links.fhir.credentials import Bearer, Smart
    from sooner.links.fhir.server import checked_url
    from sooner.links.fhir.system import FhirSettings, FhirSystem
    from sooner.links.process import run_link

    _needs(
        {"--key-file": key_file, "--key-id": key_id, "--token-url": token_url, "--scope": scope},
        "--client-id",
        client_id,
    )
    _needs({"--client-id": client_id}, "--key-file", key_file)
    base = checked_url("BASE_URL", base_url, plain_http)
    credentials: Bearer | Smart | None = None
    if client_id and key_file:
        url = token_url and str(checked_url("--token-url", token_url, plain_http))
        credentials = Smart(client_id, key_file, key_id, url, scope)
    elif source := token_file or os.environ.get("SOONER_FHIR_TOKEN"):
        (credentials := Bearer(source)).token()
    settings = FhirSettings(base, credentials, client_tls(tls_ca) if tls_ca else None, write, overbook, every, timeout)
    part = _part(site, name, movable or [])
    print(f"Link {name} is reading {base}. {_mode(write, movable)}", flush=True)
    run_link(part, movable or [], partial(FhirSystem, settings))


def kept(
    site: SiteArgument,
    message: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Print this message.", show_default=False)
    ] = None,
) -> None:
    """List the HL7 messages that were refused. They hold patients' details."""
    from sooner.links.hl7.kept import kept_in
    from sooner.runtime.site.folders import own_parts

    parts = [part for part in own_parts(site) if part.settings.role == "link"]
    found = {id: (part, row) for part in parts for id, row in kept_in(part.folder).items()}
    if message is None:
        rows = ([id, p.settings.link, p.hospital.clock.show(int(row.at)), row.why] for id, (p, row) in found.items())
        print_table(["id", "link", "arrived", "why"], rows) if found else print("No refused message is kept.")
    elif message in found:
        print("\n".join(shown(line) for line in found[message][1].lines()))
    else:
        raise SoonerError(f"No message {message[:40]!r} is kept here.\n  `sooner link kept SITE` lists them.")


def remove(site: SiteArgument, name: Annotated[str, typer.Argument(metavar="NAME", show_default=False)]) -> None:
    """End a stopped link for good. The site keeps its appointments, and may then move them as its own."""
    from sooner.agents.live.client.links import link_states, unlink

    session = session_for(site)
    if any(link.name == name and link.up for link in perform(session, link_states(session.client)).links):
        raise SoonerError(
            f"Link {shown(name)} is running.\n  Stop it first. One that was killed counts as running for half a minute."
        )
    session = session_for(site)
    perform(session, unlink(session.client, name))
    print(f"Link {shown(name)} is removed. Revoke its key with: sooner key revoke SITE links/{shown(name)}")


def proposals(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Groups of moves that staff could make in the record system, each on its own, and the days that they gain."""
    from sooner.runtime.site.proposals import proposals as find

    session = session_for(site)
    found, clock = within(session, lambda: find(session)), session.hospital.clock
    for note in _cautions(found):
        typer.echo(note, err=True)
    if as_json:
        groups = [
            {
                "group": number,
                "days_saved": round(group.gain_days, 3),
                "moves": [
                    {
                        "appointment": old.id,
                        "patient": old.patient,
                        "old": slot_json(old.slot, clock),
                        "new": slot_json(new.slot, clock),
                        "days_saved": round(group.days_saved[old.patient], 3),
                    }
                    for old, new in group.changes
                ],
            }
            for number, group in enumerate(found.groups, 1)
        ]
        return print_json(groups)
    if not found.groups:
        return print("No move would gain anything now.")
    rows = [
        [number, old.patient, old.id, slot_text(old.slot, clock), slot_text(new.slot, clock), _gain(group, old.patient)]
        for number, group in enumerate(found.groups, 1)
        for old, new in group.changes
    ]
    print_table(["group", "patient", "appointment", "from", "to", "days sooner"], rows)
    total = sum(group.gain_days for group in found.groups)
    return print(f"\n{total:,.1f} days in all. Make all of a group's moves or none. No group depends on another.")


def _gain(group: "Group", patient: str) -> str:
    return f"{group.days_saved[patient]:.1f}" if group.days_saved[patient] else "gives way"


def _cautions(found: "Proposals") -> list[str]:
    if not found.links:
        return ["This site has no link. Start one with `sooner link hl7` or `sooner link fhir`."]
    notes = [f"Link {link.name} is down, so its book may be out of date." for link in found.links if not link.up]
    notes += [f"Link {link.name}: {link.trouble}" for link in found.links if link.trouble]
    idle = (link.name for link in found.links if not link.terms.movable)
    return notes + [f"Link {name} proposes nothing until it is started with --movable PATTERN." for name in idle]


def _needs(given: dict[str, object], option: str, value: object) -> None:
    if not value and (
        faults := [Fault(n, f"it has no effect without {option}.", f"Add {option}.") for n in given if given[n]]
    ):
        raise InputError(*faults)


def _part(site: Path, name: str, patterns: list[str]) -> "Part":
    from sooner.links.process import check_patterns
    from sooner.runtime.site.setup import service_part

    part = service_part(site, "link", name)
    check_patterns(patterns, part.hospital)
    return part


def _mode(writes: bool, movable: list[str] | None) -> str:
    if not movable:
        return "Nothing will be moved or proposed, since no resource is --movable."
    return "Moves are written back." if writes else "Shadow mode: nothing is written, and nobody is contacted."


def register(app: typer.Typer) -> None:
    link = typer.Typer(no_args_is_help=True, help="Run beside a hospital's record system.")
    for command in hl7, fhir, kept, remove:
        link.command()(command)
    app.add_typer(link, name="link", rich_help_panel=PANEL)
    app.command(rich_help_panel=PANEL)(proposals)
