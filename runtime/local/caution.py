"""Which cautious limits a run applied for want of columns, and what each holds back.

schedule/guesses.py has the limits. The words are here, so that the terminal and the report say the same.
"""

from collections import Counter
from dataclasses import dataclass

from sooner.schedule import guesses
from sooner.schedule.book import Book
from sooner.schedule.rules import Reason
from sooner.schedule.wording import counted, listed

_RULES = {
    Reason.DELAY: f"Nothing is put back by more than {guesses.MOST_DELAY_DAYS} days (--max-delay-days)",
    Reason.LONG_GAP: f"A gap of more than {guesses.LONG_GAP_DAYS} days is not shortened",
    Reason.SERIES: "Three or more visits of one kind at even intervals keep their gaps",
    Reason.ADVANCE: (
        f"A row with no referral or earliest date comes forward by at most {guesses.MOST_ADVANCE_DAYS} days "
        "(--max-advance-days)"
    ),
}


@dataclass(frozen=True)
class Limit:
    rule: str
    """The value of its `Reason`."""
    holds_back: int
    """The appointments on which it is the tightest rule, as the improved book stands."""

    def __str__(self) -> str:
        return f"{_RULES[Reason(self.rule)]}. This holds back {counted(self.holds_back, 'appointment')}."


@dataclass(frozen=True)
class Caution:
    guessed_plans: int
    undated_plans: int
    """In a what-if study, those with a row that has neither a referral nor an earliest date."""
    limits: tuple[Limit, ...]

    @property
    def basis(self) -> str:
        """What the figure rests on, and which columns would firm it up. Empty if nothing was guessed."""
        causes, columns = [], []
        if self.guessed_plans:
            causes.append(
                f"{counted(self.guessed_plans, 'patient has', 'patients have')} neither a plan nor a step, so all of "
                "a patient's rows were taken as one plan that ends with the last of them"
            )
            columns += ["plan", "step", "due"]
        if self.undated_plans:
            causes.append(f"for {counted(self.undated_plans, 'plan')} nothing says how early a visit could have been")
            columns += ["referred", "earliest"]
        if not causes:
            return ""
        return f"This result rests on guesses: {', and '.join(causes)}. Columns for {listed(columns)} would firm it up."


def caution_of(book: Book) -> Caution:
    rules, guessed, undated = book.rules, 0, 0
    applied, tightest = set[Reason](), Counter[Reason]()
    for diary in book.diaries() if rules.cautious else ():
        for plan in diary.plans.values():
            capped = rules.max_advance_days is None and any(diary.most_advance_days(id) for id in plan.order)
            guessed, undated = guessed + plan.guessed, undated + capped
            mine = {Reason.ADVANCE} if capped else set()
            if plan.guessed and len(plan.order) > 1:
                mine |= {Reason.LONG_GAP, Reason.SERIES} | ({Reason.DELAY} if rules.max_delay_days is None else set())
            applied |= mine
            for id in plan.order if mine else ():
                tightest.update(diary.tightest(id) & mine)
    return Caution(guessed, undated, tuple(Limit(rule.value, tightest[rule]) for rule in _RULES if rule in applied))
