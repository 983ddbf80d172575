"""Results in words, for someone who will read no further."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sooner.runtime.local.gains import Summary, plan_gains
from sooner.runtime.local.improve import Result
from sooner.schedule.diary import Breach
from sooner.schedule.rules import Reason
from sooner.schedule.wording import counted, quoted, span_of_days

WHAT_IF = "This is a what-if study: the book lies wholly in the past, so no notice period applies. --today sets one."
_SCREENFUL = 20


def breach_lines(breaches: Sequence[Breach], place: Callable[[str], str]) -> list[str]:
    lines = [
        f"{place(b.appointment)}: {b.reason.text}{f' (see appointment {quoted(b.other)})' if b.other else ''}."
        for b in breaches[:_SCREENFUL]
    ]
    return lines + [f"... and {len(breaches) - _SCREENFUL:,} more."] * (len(breaches) > _SCREENFUL)


def summary_lines(result: Result, summary: Summary, held_back: int = 0) -> Iterator[str]:
    """`held_back` counts the appointments that the reader restricted."""
    if summary.plans_sooner:
        most = max(gain.days_saved for gain in plan_gains(result))
        yield (
            f"{summary.patients_sooner:,} of {counted(summary.patients, 'patient')} "
            f"{'finishes' if summary.patients_sooner == 1 else 'finish'} sooner, "
            f"by {span_of_days(summary.days_saved)} in all. Nobody finishes later."
        )
        yield ""
        yield (
            f"  Plans finished sooner  {summary.plans_sooner:,} of {summary.plans:,}, by "
            f"{span_of_days(summary.days_saved / summary.plans_sooner)} on average and up to {span_of_days(most)}"
        )
    else:
        yield "No exchange lets anyone finish sooner. Nobody finishes later."
        broken = {breach.appointment for breach in result.left_alone}
        left = {(a.patient, a.plan) for a in result.appointments if a.id in broken}
        if commonest := Counter(why for plan, why in result.obstacles.items() if plan not in left).most_common(1):
            reason, count = commonest[0]
            yield f"For the last appointment of {counted(count, 'plan')}, an earlier time fails because {reason.text}."
        yield ""
    yield f"  Appointments moved     {summary.moved:,} of {summary.appointments:,}"
    if summary.moved:
        yield from _acceptance_lines(summary)
    if summary.longest_delay_days:
        yield f"  Longest delay          {span_of_days(summary.longest_delay_days)} (no plan ends later for it)"
    yield f"  Extra trips            {summary.extra_trips:,}" + " (--no-extra-trips forbids them)" * bool(
        summary.extra_trips
    )
    if summary.left_alone:
        yield f"  Rows left alone        {summary.left_alone:,}, which already broke a rule"
    if held_back:
        yield f"  Rows held back         {held_back:,}, because of something in the file (see the notes above)"
    where = (
        f"{summary.processes:,} agent process{'es' * (summary.processes != 1)}"
        if summary.processes
        else "the simulator"
    )
    yield (
        f"  Run                    {summary.protocol}: {counted(summary.deals, 'exchange')}, "
        f"{counted(summary.messages, 'message')}, {where}, {summary.seconds:.1f} s"
    )
    if notes := list(_notes(result, summary)):
        yield ""
        yield from notes


def _acceptance_lines(summary: Summary) -> Iterator[str]:
    yield f"  Patients to ask        {summary.patients_moved:,}, of whom {summary.patients_giving_way:,} only give way"
    yield (
        f"  Groups                 {summary.groups:,}, of up to {counted(summary.largest_group, 'patient')} "
        "who must all accept" + ("; any selection can be applied" if summary.independent else "")
    )
    left = (f"{span_of_days(days)} if {rate} accept" for rate, days in list(summary.days_if_accepted.items())[:3])
    yield f"  Expected gain          {', '.join(left)}"


def _notes(result: Result, summary: Summary) -> Iterator[str]:
    if summary.what_if:
        yield WHAT_IF
    if summary.largest_group > result.before.hospital.exchange.max_group and not summary.independent:
        yield "The whole gain needs everyone to accept. --independent finds small groups to phone one at a time."
    if summary.caution.basis:
        yield summary.caution.basis
        yield from (f"  {limit}" for limit in summary.caution.limits)
    if held := summary.plans_held_by_booked_gaps:
        yield f"Rows without a step keep their booked order and gaps, which may hold back {counted(held, 'plan')}."
        if result.before.rules.any_order:
            yield "Give a step to every row of those plans, or to none."
        else:
            yield "If it is safe, --min-gap-days N lets gaps shrink to N days, and --any-order lifts the order too."
    if noticed := sum(reason is Reason.NOTICE for reason in result.obstacles.values()):
        yield f"The past and the notice period (--notice-days) hold back {counted(noticed, 'plan')}."
    yield from result.notes
