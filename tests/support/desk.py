"""What the desk's tests share: its API, a few locators, and dates counted from this week."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
from playwright.sync_api import expect
from running_site import zone_where_it_is

ZONE = zone_where_it_is(4)
MARKUP = "<img src=x onerror=alert(1)>"
TODAY = datetime.now(ZoneInfo(ZONE)).date()

expect.set_options(timeout=30_000)


def day(weeks, weekday=0):
    return str(TODAY + timedelta(weeks=weeks, days=weekday - TODAY.weekday()))


class Api:
    def __init__(self, origin, token):
        self.origin, self.url = origin, f"{origin}/?token={token}"
        headers = {"authorization": f"Bearer {token}"}
        self.http = httpx.Client(base_url=f"{origin}/api/v1", headers=headers, timeout=60, trust_env=False)

    def get(self, path, status=200, **query):
        return self._checked(self.http.get(path, params=query), status)

    def post(self, path, status=200, **body):
        return self._checked(self.http.post(path, json=body), status)

    def book(self, patient, *resources, status=200, **more):
        steps = [{"resource": resource} for resource in resources]
        booked = self.post("book", status, patient=patient, steps=steps, **{"request_id": patient, **more})
        return booked.get("appointments", booked)

    def starts(self, patient):
        return [a["slot"]["start"][:16] for a in self.get("patient", id=patient)["appointments"]]

    def _checked(self, response, status):
        assert response.status_code == status, response.text
        return response.json() if response.content else None


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def chip(page, text):
    return page.locator("#grid .chip", has_text=text)
