import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("second", "status"), [("10:00", 0), ("09:10", 1)])
def test_a_check_that_nobody_reads_keeps_its_exit_status(tmp_path, second, status):
    book = tmp_path / "book.csv"
    book.write_text(f"patient,resource,start,minutes\nana,CT,2020-03-02T09:00,20\nana,MRI,2020-03-02T{second},20\n")
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as unread:
        command = [sys.executable, "-m", "sooner.cli", "check", book]
        run = subprocess.run(command, stdout=unread, stderr=subprocess.PIPE, text=True)
    assert run.returncode == status and "pipe" not in run.stderr.lower()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_reported_once():
    with open("/dev/full", "w") as full:
        run = subprocess.run([sys.executable, "-m", "sooner.cli", "--version"], stdout=full, stderr=subprocess.PIPE)
    assert run.returncode == 2 and run.stderr.count(b"No space left") == 1
