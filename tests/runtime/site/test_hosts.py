"""Three hosts, as network namespaces of this test's own making, through a partition and its healing."""

import csv
import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from running_site import eventually, new_site

from sooner.harness.experiments.site_rig import COMMAND


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, timeout=20)


@pytest.fixture
def hosts():
    """`centre` has a cable to each of the others, and none of the three has any other."""
    if not shutil.which("ip"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("iproute2 is not installed")
    if os.geteuid():
        pytest.skip("only root can make network namespaces")
    names = {host: f"sooner-{secrets.token_hex(4)}-{host}" for host in ("centre", "radiology", "cardiology")}
    with ExitStack() as made:
        for name in names.values():
            try:
                ip("netns", "add", name)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"this root may not make network namespaces: {error.stderr.decode().strip()}")
            made.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        centre = names["centre"]
        for number, host in enumerate(("radiology", "cardiology")):
            near, far = f"192.0.2.{4 * number + 1}", f"192.0.2.{4 * number + 2}"
            ip("-n", centre, "link", "add", host, "type", "veth", "peer", "name", "eth0", "netns", names[host])
            for name, cable, address in (centre, host, near), (names[host], "eth0", far):
                ip("-n", name, "address", "add", f"{address}/30", "dev", cable)
                ip("-n", name, "link", "set", cable, "up")
            ip("-n", names[host], "route", "add", "default", "via", near)
        yield names


def test_a_site_on_three_hosts_works_through_a_partition_and_its_healing(hosts, tmp_path):
    on = {host: ["ip", "netns", "exec", name] for host, name in hosts.items()}
    prefixes = {**on, "broker": on["centre"], "patients": on["centre"]}

    def start(*arguments, host="centre"):
        command = [*on[host], *COMMAND, *map(str, arguments)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def finish(process, status=0):
        out, err = process.communicate(timeout=100)
        assert process.returncode == status, out + err + rig.log
        return out, err

    def ids(process):
        return [row["appointment"] for row in json.loads(finish(process)[0])]

    with new_site(tmp_path, address="tcp://192.0.2.1:5570", prefixes=prefixes) as rig:
        site = rig.path
        rig.start("cardiology", "radiology", "patients", "broker")
        finish(start("status", site, "--wait", 60))
        confirmed = ids(start("book", site, "ana", "CT", "ECG", "--json"))

        ip("-n", hosts["centre"], "link", "set", "cardiology", "down")
        again = "book", site, "ben", "CT", "ECG", "--request-id", "ben-1", "--json"
        needing_cardiology, status = start(*again), start("status", site)
        confirmed += ids(start("book", site / "departments/radiology", "cem", "CT", "--json", host="radiology"))
        assert "Not booked: ECG did not answer" in finish(needing_cardiology, 1)[1]
        assert "cardiology" in finish(status, 1)[0]
        eventually(lambda: 'event="not connected" process=resource:ECG' in rig.log)

        ip("-n", hosts["centre"], "link", "set", "cardiology", "up")
        finish(start("status", site, "--wait", 60))
        confirmed += ids(start(*again))
        finish(start("export", site, "--out", tmp_path / "book.csv"))

    with open(tmp_path / "book.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(confirmed) == 5
    assert sorted(row["appointment"] for row in rows) == sorted(confirmed)
    assert len({(row["resource"], row["start"]) for row in rows}) == 5
