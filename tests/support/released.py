"""What the tests in tests/released share with the script that makes their fixtures.

It runs on the released commit too, and drives both versions from outside: by the command line and the desk's API.
"""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx

HERE = Path(__file__).resolve().parent.parent / "released"
FIXTURES = HERE / "fixtures"
WRITTEN = datetime(2027, 3, 1, 8, tzinfo=UTC).timestamp()
"""What the clock showed when the fixtures were written."""
SOONER = (sys.executable, "-m", "sooner.cli")


class Host:
    """Runs commands in a folder, on a clock that starts at `now`."""

    def __init__(self, folder, now):
        self.folder = folder
        path = os.pathsep.join(filter(None, [str(HERE / "clock"), os.environ.get("PYTHONPATH")]))
        self.env = {**os.environ, "PYTHONPATH": path, "CLOCK_SHIFT_SECONDS": str(round(now - time.time()))}

    def run(self, *arguments, status=0, program=SOONER):
        command = [*program, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, env=self.env, capture_output=True, text=True, timeout=200)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout[-2000:] + done.stderr
        return done.stdout

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json"))

    @contextmanager
    def running(self, *arguments, program=SOONER, stop=signal.SIGKILL, stdout=None):
        command = [*program, *map(str, arguments)]
        options = {"cwd": self.folder, "env": self.env, "stdout": stdout, "text": True, "start_new_session": True}
        with subprocess.Popen(command, **options) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, stop)

    @contextmanager
    def desk(self, site):
        """A client of the desk's API."""
        token, port = "a-token-for-the-released-site", free_port()
        (self.folder / "token").write_text(token)
        (self.folder / "token").chmod(0o600)
        options = {"headers": {"Authorization": f"Bearer {token}"}, "timeout": 60, "trust_env": False}
        with (
            self.running("desk", site, "--port", port, "--token-file", "token", "--no-browser"),
            httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1", **options) as client,
        ):
            yield Desk(client)


class Desk:
    def __init__(self, client):
        self.client = client

    def wait(self):
        """Until the desk listens and every resource answers."""

        def answers():
            with suppress(httpx.TransportError):
                week = self.client.get("/week")
                return week.is_success and all(row["days"] for row in week.json()["resources"])

        until(answers)

    def get(self, route, **query):
        return self._ask("GET", route, params=query)

    def post(self, route, **body):
        return self._ask("POST", route, json=body)

    def openapi(self):
        return self.get(self.client.base_url.join("/openapi.json"))

    def _ask(self, method, route, **options):
        """Every request is safe to repeat, and on a busy machine an agent may time out."""
        for _ in range(3):
            if (response := self.client.request(method, route, **options)).status_code not in (409, 503, 504):
                break
        assert response.is_success, response.text
        return response.json() if response.content else None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def readdress(site):
    """Give a stored site a port that is free now, as an operator may."""
    address = f"tcp://127.0.0.1:{free_port()}"
    for settings in site.rglob("part.toml"):
        settings.write_text(re.sub(r"tcp://127\.0\.0\.1:\d+", address, settings.read_text()))


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not come true in time"
        time.sleep(0.1)
    return value


def together(*calls):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(lambda call: call(), calls))


def cut_to(new, old):
    """`new` without the keys that `old` lacks, at any depth. Keys may be added, so test `cut_to(new, old) == old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: cut_to(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(cut_to, new, old))
    return new


# A surface is {thing: {field: [facts]}}. A fact is a word such as "required", or a value that the field takes.


def command_surface():
    from typer.main import get_command

    from sooner.cli.main import build_app

    def walk(name, command):
        fields = {}
        for place, argument in enumerate(p for p in command.params if p.param_type_name == "argument"):
            fields[f"argument {place + 1}"] = _facts_of_parameter(argument)
        for option in (p for p in command.params if p.param_type_name == "option"):
            fields |= dict.fromkeys([*option.opts, *option.secondary_opts], _facts_of_parameter(option))
        yield name, fields
        for word, inner in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", inner)

    return dict(walk("sooner", get_command(build_app())))


def _facts_of_parameter(parameter):
    facts = {
        "required": parameter.required,
        "switch": getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
    }
    return [fact for fact, holds in facts.items() if holds]


def desk_surface(openapi):
    surface = {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            sent = {p["name"]: ["required"] if p.get("required") else [] for p in route.get("parameters", ())}
            surface[f"{method.upper()} {path}"] = sent
            if body := route.get("requestBody"):
                surface |= _fields(f"{method.upper()} {path} body", _json_schema(body), openapi)
            for status, response in route["responses"].items():
                answer = _fields(f"{method.upper()} {path} {status}", _json_schema(response), openapi)
                surface |= {name: _only_values(fields) for name, fields in answer.items()}
    return surface


def message_surface():
    from sooner.protocols.message import KINDS
    from sooner.protocols.roles import may_send
    from sooner.protocols.wire import load_kinds

    load_kinds()
    roles = ["patient:p", "resource:r", "office", "operator:n", "desk:d/n", "trace"]
    surface = {}
    for kind, body in sorted(KINDS.items()):
        schema = body.model_json_schema()
        surface |= _fields(kind, schema, schema)
        allowed = [(sender, to) for sender in roles for to in roles if may_send(sender, to, kind)]
        surface[f"{kind} may go"] = {" to ".join(end.partition(":")[0] for end in pair): [] for pair in allowed}
    return surface


def referrals():
    from sooner.protocols.requests import Referral, Step
    from sooner.schedule.appointment import Slot

    steps = Step("CT", 40, 0, Slot("CT1", 1_804_500_000, 1_804_502_400)), Step("chemo", days=2)
    return {
        "plain": Referral("ana", (Step("CT"),)),
        "with every field": Referral("Zoë", steps, True, "urgent", 3, 1_804_000_000, 740_100, "plan 1", None),
    }


def _json_schema(part):
    return part.get("content", {}).get("application/json", {}).get("schema", {})


def _only_values(fields):
    """An answer may gain a field that is always there."""
    return {name: [fact for fact in facts if fact != "required"] for name, facts in fields.items()}


def _fields(name, schema, document):
    """Each object within a JSON schema, named by its place and not by its class, which may be renamed."""
    surface = {name: {}}
    for form in _forms(schema, document):
        for field, inner in form.get("properties", {}).items():
            forms = list(_forms(inner, document))
            values = [str(value) for f in forms for value in f.get("enum", [f["const"]] if "const" in f else [])]
            surface[name][field] = ["required"] * (field in form.get("required", ())) + values
            if any("properties" in f for f in forms) and name.count(".") < 8:
                surface |= _fields(f"{name}.{field}", inner, document)
    return surface


def _forms(schema, document):
    if not isinstance(schema, dict):
        return
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        schema = target
    yield schema
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for each in (*inner, *schema.get("anyOf", ()), *schema.get("allOf", ()), *schema.get("prefixItems", ())):
        yield from _forms(each, document)


def breaks(released, now):
    """Whatever would stop a script or a peer that was written against the released surface."""
    found = [f"{thing} is gone" for thing in released if thing not in now]
    for thing in released.keys() & now.keys():
        old, new = released[thing], now[thing]
        found += [f"{thing}: {field} is gone" for field in old if field not in new]
        for field, facts in new.items():
            if "required" in facts and "required" not in old.get(field, ()):
                found.append(f"{thing}: {field} is now required")
            lost = set(old.get(field, ())) - set(facts) - {"required"}
            # A field that lists no values at all takes any.
            if lost and (set(facts) - {"required", "repeats"} or lost & {"switch", "repeats"}):
                found.append(f"{thing}: {field} has lost {sorted(lost)}")
    return sorted(found)
