"""Shifts the wall clock of each Python process that has this folder on its PYTHONPATH.

A stored site ages: its offers expire and its appointments are forgotten. So it is always opened on the day on which
it was written. libfaketime would do the same, but its version 0.9.10 breaks `time.sleep` in Python 3.11.
"""

import os
import time

_SECONDS, _time, _time_ns = int(os.environ["CLOCK_SHIFT_SECONDS"]), time.time, time.time_ns
time.time = lambda: _time() + _SECONDS
time.time_ns = lambda: _time_ns() + _SECONDS * 10**9
