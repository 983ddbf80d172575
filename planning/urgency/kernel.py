"""The compiled twin of `schedule.urgency.offer`: books a whole run of patients, with each day as a set of bits.

Every formula is written as it is there, operation for operation, so that both round alike and break ties alike.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from sooner.schedule.policy import HORIZON_DAYS

Bits = NDArray[np.int64]
Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

WORD = 63
"""Slots in each word. The sign bit stays clear, so that no shift changes a type."""
PICK_BITS = 24

# A patient's row. Days count from a Monday; FIRST and DUE count from the arrival.
DAY, PASSED, GROUP, FIRST, DUE, TASTE, PICK = range(7)
# A group's row in the tally.
PATIENTS, ON_TIME, PREFERRED, DAYS_LATE, MOST_DAYS_LATE, DAYS_WAITED, BY_WEEKDAY = range(7)


def _compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def _inlined(function: Function) -> Function:
    # These allocate nothing. Counting references to their arrays would cost more than their work.
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))


def _population_count(_context: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


_count = cast(Callable[[int], int], intrinsic(_population_count))
_first_bit = cast(Callable[[int], int], trailing_zeros)


@_inlined
def _lowest(word: int, count: int) -> int:
    """Only the first `count` bits that are set."""
    if count >= _count(word):
        return word
    rest = word
    for _ in range(count):
        rest &= rest - 1
    return word ^ rest


@_inlined
def _expire(free: Bits, day: int, passed: int) -> None:
    for word in range(free.shape[1]):
        free[day, word] &= -1 << max(0, min(WORD, passed - word * WORD))


@_inlined
def _pick(offered: Bits, days: Ints, count: int, liked: Bits, taste: int, pick: int) -> tuple[int, int]:
    """One of the offered slots at random, from the preferred ones if there are any: its row and its position."""
    total = preferred = 0
    for row in range(count):
        for word in range(offered.shape[1]):
            total += _count(offered[row, word])
            preferred += _count(offered[row, word] & liked[taste, days[row] % 7, word])
    skip = (pick * (preferred or total)) >> PICK_BITS
    for row in range(count):
        for word in range(offered.shape[1]):
            bits = offered[row, word] & (liked[taste, days[row] % 7, word] if preferred else -1)
            if skip < _count(bits):
                return row, word * WORD + _first_bit(bits ^ _lowest(bits, skip))
            skip -= _count(bits)
    return 0, 0


@_inlined
def _record(patients: Ints, at: int, day: int, slot: int, liked: Bits, tally: Bits, bookings: Ints) -> None:
    group, arrived = patients[at, GROUP], patients[at, DAY]
    late = max(0, day - arrived - patients[at, DUE])
    tally[group, PATIENTS] += 1
    tally[group, ON_TIME] += late == 0
    tally[group, DAYS_LATE] += late
    tally[group, MOST_DAYS_LATE] = max(tally[group, MOST_DAYS_LATE], late)
    tally[group, DAYS_WAITED] += day - arrived
    if slot >= 0:
        tally[group, PREFERRED] += (liked[patients[at, TASTE], day % 7, slot // WORD] >> (slot % WORD)) & 1
        tally[group, BY_WEEKDAY + day % 7] += 1
    if len(bookings):
        bookings[at, 0], bookings[at, 1] = day, slot


@_inlined
def _first_slot(free: Bits, allowed: Bits, day: int, group: int) -> int:
    for word in range(free.shape[1]):
        bits = free[day, word] & allowed[day, group, word]
        if bits:
            return int(word * WORD + _first_bit(bits))
    return -1


@_compiled
def book_by_allocation(
    patients: Ints,
    slots: Ints,
    timed: bool,
    liked: Bits,
    choice: Floats,
    owners: Ints,
    owned: Bits,
    overflow: Floats,
    balance: Floats,
    free: Bits,
    allowed: Bits,
    booked: Ints,
    days: Ints,
    offered: Bits,
    room: Ints,
    used: Floats,
    full: Ints,
    tally: Bits,
    bookings: Ints,
) -> None:
    """`booked` is by day, then owner, with the day's total last. From `days` to `full` is scratch space."""
    groups, words = allowed.shape[1], free.shape[1]
    for at in range(len(patients)):
        today, group = patients[at, DAY], patients[at, GROUP]
        first, due = today + patients[at, FIRST], today + patients[at, DUE]
        if first == today:
            _expire(free, today, patients[at, PASSED])
        weight = balance[group, today % 7]
        count = total = 0
        lowest, highest = 1.0, 0.0
        for day in range(first, due + 1):
            here = 0
            for word in range(words):
                here += _count(free[day, word] & allowed[day, group, word])
            if here:
                days[count], room[count] = day, here
                used[count] = booked[day, groups] / slots[day % 7]
                lowest, highest = min(lowest, used[count]), max(highest, used[count])
                count += 1
                total += here
                if weight == 0 and choice[group] == 0:
                    break

        if count:
            per_place = (1 - weight) / total
            per_use = weight / (highest - lowest) if highest > lowest else 0.0
            best, best_score, position = 0, np.inf, 0
            for row in range(count):
                score = per_place * position + per_use * (used[row] - lowest)
                if score < best_score:
                    best, best_score = row, score
                position += room[row]
            slot = -1
            if choice[group]:
                limit, position = best_score + choice[group], 0
                for row in range(count):
                    fullness = per_use * (used[row] - lowest)
                    # A guess from the closed form, put right by the very test that the plain code makes.
                    reach = (limit - fullness) / per_place - position if per_place else room[row] + 0.0
                    within = int(max(0.0, min(room[row] + 0.0, reach + 2)))
                    while within and per_place * (position + within - 1) + fullness > limit:
                        within -= 1
                    for word in range(words):
                        offered[row, word] = _lowest(free[days[row], word] & allowed[days[row], group, word], within)
                        within -= _count(offered[row, word])
                    position += room[row]
                best, slot = _pick(offered, days, count, liked, patients[at, TASTE], patients[at, PICK])
            day = days[best]
            if slot < 0 or not timed:
                slot = _first_slot(free, allowed, day, group)
        else:
            # What a group may use only ever shrinks, so days once found full need no second look.
            day = start = max(first, due + 1)
            if full[group, 0] <= start <= full[group, 1]:
                day = min(full[group, 1], start + HORIZON_DAYS - 1)
            while _first_slot(free, allowed, day, group) < 0 and day < start + HORIZON_DAYS - 1:
                day += 1
            slot = _first_slot(free, allowed, day, group)
            full[group, 0], full[group, 1] = start, day

        _record(patients, at, day, slot, liked, tally, bookings)
        if slot >= 0:
            free[day, slot // WORD] ^= 1 << (slot % WORD)
            owner = owners[day % 7, slot]
            booked[day, owner] += 1
            booked[day, groups] += 1
            if booked[day, owner] >= overflow[owner, day % 7]:
                for other in range(owner + 1, groups):
                    for word in range(words):
                        allowed[day, other, word] &= ~owned[day % 7, owner, word]


@_inlined
def _wanted(reserve: Floats, weekday: int, days_ahead: int, elapsed: float) -> float:
    last = reserve.shape[1] - 1
    today = reserve[weekday, min(days_ahead, last)]
    tomorrow = reserve[weekday, min(days_ahead - 1, last)] if days_ahead else 0.0
    return today - elapsed * (today - tomorrow)  # type: ignore[no-any-return]


@_inlined
def _room(free: Bits, day: int) -> int:
    room = 0
    for word in range(free.shape[1]):
        room += _count(free[day, word])
    return room


@_compiled
def book_by_backlog(
    patients: Ints,
    slots: Ints,
    liked: Bits,
    choice: Floats,
    reserve: Floats,
    keep: Floats,
    floor: Floats,
    spread: Floats,
    closing: Bits,
    free: Bits,
    days: Ints,
    offered: Bits,
    tally: Bits,
    bookings: Ints,
) -> None:
    """`days` and `offered` are scratch space."""
    for at in range(len(patients)):
        today, group = patients[at, DAY], patients[at, GROUP]
        first, due = today + patients[at, FIRST], today + patients[at, DUE]
        if first == today:
            _expire(free, today, patients[at, PASSED])
        elapsed = patients[at, PASSED] / max(1, slots[today % 7])
        count, tight, least_short = 0, -1, np.inf
        for day in range(first, due + 1):
            room = _room(free, day)
            if room:
                wanted = _wanted(reserve, day % 7, day - today, elapsed)
                if room > min(keep[group] * wanted, slots[day % 7] - 1):
                    days[count] = day
                    count += 1
                    if choice[group] == 0:
                        break
                elif room > min(floor[group] * wanted, slots[day % 7] - 1) and wanted / room < least_short:
                    tight, least_short = day, wanted / room

        slot = -1
        if count or tight >= 0:
            if not count:
                days[0] = tight
            best = 0
            if choice[group]:
                count = max(1, math.ceil(choice[group] * count))
                for row in range(count):
                    day = days[row]
                    within = max(1, math.ceil(spread[group] * _room(free, day)))
                    for word in range(free.shape[1]):
                        early = _lowest(free[day, word], within)
                        within -= _count(early)
                        offered[row, word] = early | (free[day, word] & closing[day % 7, word])
                best, slot = _pick(offered, days, count, liked, patients[at, TASTE], patients[at, PICK])
            day = days[best]
        else:
            day = max(first, due + 1)
            for _ in range(HORIZON_DAYS - 1):
                room = _room(free, day)
                if room and room > min(
                    floor[group] * _wanted(reserve, day % 7, day - today, elapsed), slots[day % 7] - 1
                ):
                    break
                day += 1
        for word in range(free.shape[1]):
            if slot < 0 and free[day, word]:
                slot = word * WORD + _first_bit(free[day, word])

        _record(patients, at, day, slot, liked, tally, bookings)
        if slot >= 0:
            free[day, slot // WORD] ^= 1 << (slot % WORD)
