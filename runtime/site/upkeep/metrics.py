"""Serves a site's health over HTTP: /metrics for Prometheus, and /health for a load balancer. No patient is named."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sooner.runtime.site.folders import Part, watch_part
from sooner.runtime.site.session import BlockingSession
from sooner.runtime.site.upkeep.health import Health, examine
from sooner.schedule.errors import SoonerError

_FRESH_SECONDS = 1.0
"""However many ask, the site is asked no more often than this."""


def serve_metrics(part: Part, host: str, port: int) -> None:
    """Until the process is interrupted."""
    with BlockingSession(part.session()) as site:
        watcher = _Watcher(part, site)
        registry = CollectorRegistry()
        registry.register(watcher)

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                if (path := self.path.partition("?")[0]) == "/metrics":
                    self._answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(registry))
                elif path == "/health":
                    healthy = not watcher.health().complaints
                    status = HTTPStatus.OK if healthy else HTTPStatus.SERVICE_UNAVAILABLE
                    self._answer(status, "application/json", json.dumps({"healthy": healthy}).encode())
                else:
                    self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"Try /metrics or /health.\n")

            def _answer(self, status: HTTPStatus, kind: str, body: bytes) -> None:
                with suppress(ConnectionError):
                    self.send_response(status)
                    self.send_header("Content-Type", kind)
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_: object) -> None:
                """A line for each scrape would drown the log."""

        class Server(ThreadingHTTPServer):
            address_family = AF_INET6 if ":" in host else AF_INET

        try:
            server = Server((host, port), Handler)
        except OSError as error:
            raise SoonerError(
                f"The metrics cannot be served at {host}, port {port}: {error.strerror}.\n"
                "  Choose another --port or --host."
            ) from None
        with server:
            server.serve_forever()


class _Watcher(Collector):
    def __init__(self, part: Part, site: BlockingSession) -> None:
        self._site, self._changed = site, watch_part(part)
        self._lock = threading.Lock()
        self._last: tuple[float, Health] | None = None

    def health(self) -> Health:
        with self._lock:
            if self._last is None or time.monotonic() - self._last[0] > _FRESH_SECONDS:
                health = self._site.wait(self._examine())
                self._last = time.monotonic(), health
            return self._last[1]

    def collect(self) -> Iterator[Metric]:
        return _metrics_of(self.health().report)

    async def _examine(self) -> Health:
        if part := self._changed():
            self._site.session.renew(part.credentials, part.hospital)
        return await examine(self._site.session)


def _metrics_of(report: dict[str, Any]) -> Iterator[Metric]:
    yield _gauge("healthy", "1 if `sooner status` would exit with 0.", report["healthy"])
    yield _gauge("broker_up", "1 if the broker answers.", report["broker"] == "up")
    if report["broker"] != "up":
        return
    patients, resources, services = report["patients"], report["resources"], report["services"]
    yield _gauge("patient_agents_up", "1 if the office and the patient agents answer.", patients["state"] == "up")
    yield _gauge("patient_agents", "Patient agents that are running.", patients["agents"])
    yield _gauge("patient_processes", "The processes that they run in.", patients["processes"])
    if patients["state"] == "up":
        yield _gauge("patients", "Patients with an appointment in the ledger.", patients["patients"])
        yield _gauge("appointments", "Appointments in the ledger.", patients["appointments"])
        yield _gauge("open_offers", "Offers that wait for an answer.", patients["offers"])
        yield _gauge("conflicts", "Conflicts that wait for a person.", report["conflicts"])
        yield _gauge("deals_in_doubt", "Deals whose coordinator is silent.", len(report["in_doubt"]))
        yield _gauge("awaited_departments", "Departments yet to check in after a restore.", len(report["awaited"]))
    yield _gauge("troubles", "Wrong clocks, rival copies, lost files and the like.", len(report["troubles"]))
    if report["standbys"] is not None:
        yield _gauge("standbys", "Hubs that are ready to take over.", report["standbys"])
    place = "department", "resource"
    yield _each(
        "resource_up", "1 if it takes bookings.", place, [r | {"up": r["state"] == "up"} for r in resources], "up"
    )
    yield _each("resource_bookings", "Bookings in its calendar.", place, resources, "bookings")
    yield _each("resource_unplaced", "Patients left in closed slots.", place, resources, "unplaced")
    yield _each("service_up", "1 if the portal or the link is running.", ("name",), services, "up")
    yield _each("service_lag_seconds", "How far behind the portal or the link is.", ("name",), services, "lag_seconds")
    messages = CounterMetricFamily("sooner_messages", "Messages since the broker started.", labels=["fate"])
    for fate, count in report["messages"].items():
        messages.add_metric([fate], count)
    yield messages


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"sooner_{name}", meaning, value=value)


def _each(name: str, meaning: str, labels: tuple[str, ...], rows: list[dict[str, Any]], field: str) -> Metric:
    family = GaugeMetricFamily(f"sooner_{name}", meaning, labels=labels)
    for row in (row for row in rows if row.get(field) is not None):
        family.add_metric([row[label] for label in labels], row[field])
    return family
