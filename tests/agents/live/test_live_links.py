"""The agents' side of a link, with a stand-in for the link's process."""

import os
from dataclasses import replace
from random import Random

import pytest
from live_site import CT2, Site, at, row, slot

from sooner.agents.live.client import contacts, moving, transfer, upkeep
from sooner.agents.live.client.agent import Client
from sooner.agents.live.client.links import link_states, unlink
from sooner.agents.machine import InitialState
from sooner.harness.live.site import Faults
from sooner.protocols import links
from sooner.protocols.facts import Merge
from sooner.protocols.message import OFFICE
from sooner.protocols.moving import Rescheduling
from sooner.runtime.site.proposals import best_groups, linked_book
from sooner.schedule.appointment import Patient
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason


class Link:
    def __init__(self, site, writes=False, movable=("CT1",), **terms):
        self.site = site
        self.client = site.agents["link:ehr/1"] = Client(
            InitialState("link:ehr/1", site.operator.new_id()), site.config
        )
        self.number = self.ask(links.Join(terms=links.Terms("test", writes, movable, **terms))).number
        self.ask(links.Beat(lag=0))

    def ask(self, body):
        [reply] = self.site.do(self.client.retry([(OFFICE, body)], tries=60), self.client)
        return reply

    def report(self, *changes, wait=5, merges=()):
        """A row, or the id of an appointment that is cancelled."""
        self.number += 1
        stated = tuple(links.Change(c, None) if isinstance(c, str) else links.Change(c.id, c) for c in changes)
        self.ask(links.Beat(lag=0))
        report = links.Report(number=self.number, changes=stated, merges=tuple(map(Merge, merges)))
        assert self.ask(report).number == self.number
        self.site.run(wait)

    def take(self):
        self.ask(links.Beat(lag=0))
        return self.ask(links.Take())

    def wrote(self, deal, **outcome):
        self.ask(links.Wrote(deal=deal, **outcome))
        self.site.run(5)


def calendar(site, resource="CT1"):
    return {id: booking.slot for id, booking in site.rows(f"resource:{resource}", "bookings").items()}


def changes(site):
    return [(entry.what, entry.appointment) for entry in site("feed").entries]


def gap_opened(site, **terms):
    """Ana's slot on day 3 is free again, and Ben waits for day 9."""
    link = Link(site, **terms)
    link.report(row("a", "ana", "CT1", 3), row("b", "ben", "CT1", 9))
    link.report("a")
    return link


def test_the_site_mirrors_even_what_breaks_its_rules():
    site = Site()
    night = replace(row("c", "ana", "CT1", 4), slot=slot("CT1", 4).at(at(4, 3)))
    Link(site).report(row("a", "ana", "CT1", 3), row("b", "ben", "CT1", 3), night)
    assert calendar(site) == {"a": slot("CT1", 3), "b": slot("CT1", 3), "c": night.slot}
    assert {a.id: a.link for a in site.do(transfer.export(site.operator))} == dict.fromkeys("abc", "ehr")


def test_a_move_a_merge_and_a_cancellation_reach_everyone_and_a_repeat_reaches_nobody():
    site = Site()
    link = Link(site)
    link.report(row("a", "ana", "CT1", 3), row("b", "ben", "CT1", 4))
    link.report(row("a", "ana", "MRI", 5), row("b", "bea", "CT1", 4))
    link.report(row("a", "ana", "MRI", 5))
    assert (site.days("ana"), site.days("ben"), site.days("bea")) == ([("MRI", 5)], [], [("CT1", 4)])
    link.report("a", "never-seen")
    assert (site.days("ana"), calendar(site, "MRI"), list(calendar(site))) == ([], {}, ["b"])
    assert [what for what, _ in changes(site)] == ["booked", "booked", "moved", "moved", "cancelled"]
    history = [(event.what, event.by) for event in site.rows("patient:ana", "history").values()]
    assert history == [("booked", "link:ehr"), ("moved", "link:ehr"), ("cancelled", "link:ehr")]


def test_a_merge_carries_an_opt_out_and_a_pin_over_before_anything_can_move():
    site = Site()
    link = Link(site, writes=True)
    link.report(row("a", "ana", "CT1", 3), row("b", "ben", "CT1", 9), row("c", "cas", "CT1", 8))
    site("set_profile", "oldest", consent="never")
    site("set_profile", "bea", consent="auto", short_notice=True)
    site("pin", "c")
    site.kill("patient:oldest")
    merges = [("oldest", "ben"), ("ben", "bea"), ("cas", "cy"), ("stranger", "nobody")]
    link.report("a", row("b", "bea", "CT1", 9), row("c", "cy", "CT1", 8), merges=merges)
    assert link.take().deal == ""
    site.heal()
    site.run(60)
    assert link.take().deal == "" and not site.rows(OFFICE, "untold") and "patient:nobody" not in site.stores
    assert site("patient", "bea").profile == Patient("bea", "never", short_notice=True)
    assert site("patient", "cy").appointments[0].pinned


def test_a_late_answer_from_the_ledger_does_not_undo_a_fact():
    site = Site()
    link, post, late = Link(site), site.post, []
    site.post = lambda message: (late.append if message.body.kind == "ledger.recalled" else post)(message)
    site.begin(site.operator.patient("ana"), lambda _: None)
    site.run(0.1)
    link.report(row("a", "ana", "CT1", 3), wait=0.1)
    post(*late)
    site.run(5)
    assert site.days("ana") == [("CT1", 3)]


@pytest.mark.parametrize("consent", ["auto", "ask"])
def test_in_shadow_mode_nothing_moves_and_nobody_is_asked(consent):
    site = Site(consent=consent)
    link = gap_opened(site)
    assert (site.days("ben"), site("offers"), link.take().deal) == ([("CT1", 9)], (), "")
    for request in (lambda: site("cancel", "b")), (lambda: site.book("cy", "CT1")):
        with pytest.raises(SoonerError, match="record system"):
            request()
    assert calendar(site) == {"b": slot("CT1", 9)}
    assert site.do(contacts.notifications(site.operator)) == ()
    site.book("cy", "ECG")  # the record system has never named this resource


def test_proposals_use_only_slots_that_were_seen_to_come_free():
    site = Site()
    gap_opened(site).report(row("c", "cy", "MRI", 9))
    states, book = site.do(linked_book(site.operator))
    [group] = best_groups(book, states.vacancies)
    assert [(old.id, new.slot) for old, new in group.changes] == [("b", slot("CT1", 3))]
    assert (group.gain_days, site.days("ben")) == (6, [("CT1", 9)])


def test_a_deal_commits_only_when_the_record_system_has_confirmed_it():
    site = Site()
    link = gap_opened(site, writes=True)
    taken = link.take()
    assert [(move.appointment, move.new) for move in taken.moves] == [("b", slot("CT1", 3))]
    site.kill("resource:CT1", OFFICE)
    site.start("resource:CT1", OFFICE)
    site.run(120)
    assert (site.days("ben"), changes(site)[-1]) == ([("CT1", 9)], ("cancelled", "a"))
    link.wrote(taken.deal)
    link.report(row("b", "ben", "CT1", 3))  # the echo
    assert (site.days("ben"), calendar(site)) == ([("CT1", 3)], {"b": slot("CT1", 3)})
    assert changes(site)[-2:] == [("cancelled", "a"), ("moved", "b")]
    assert not link.take().deal


def test_a_refused_move_is_not_kept_or_sent_again():
    site = Site()
    link = gap_opened(site, writes=True)
    link.wrote(link.take().deal, reason=Reason.NOT_WRITTEN, refused=("b",))
    link.report(row("c", "cy", "CT1", 2))
    link.report("c", wait=20)
    assert (site.days("ben"), link.take().deal, site.rows("patient:ben", "holds")) == ([("CT1", 9)], "", {})


def test_a_move_at_the_desk_goes_through_the_link_and_is_not_called_off_while_it_is_written():
    site, outcomes = Site(), []
    link = Link(site, writes=True)
    link.report(row("a", "ana", "CT1", 3), row("b", "ben", "CT1", 9))
    link.report("b")
    site.begin(moving.move(site.operator, Rescheduling("a", at=at(9, 9))), outcomes.append)
    site.run(1)
    taken = link.take()
    site.run(60)
    assert (type(outcomes[0].error), site.days("ana")) == (OutcomeUnknownError, [("CT1", 3)])
    link.wrote(taken.deal)
    assert site.days("ana") == [("CT1", 9)]


def test_a_closure_in_shadow_mode_moves_nobody_and_comes_to_rest():
    site = Site()
    Link(site).report(row("a", "ana", "CT1", 3))
    assert site("close", "CT1", at(3), at(4)).finished
    assert site.run_until_quiet() and site.days("ana") == [("CT1", 3)]


def test_a_slot_that_a_move_may_have_filled_goes_to_nobody_else():
    site = Site()
    link = gap_opened(site, writes=True)
    link.wrote(link.take().deal, reason=Reason.NOT_WRITTEN, unsure=("b",))
    link.report(row("c", "cy", "CT1", 12), wait=20)
    assert not link.take().deal


def test_a_booking_in_the_record_system_ends_the_offer_and_the_deal_that_it_overtakes():
    site = Site(consent="ask")
    link = gap_opened(site, writes=True)
    assert [offer.patient for offer in site("offers")] == ["ben"]
    link.report(row("c", "cy", "CT1", 3))
    assert site("offers") == ()
    site = Site()
    link = gap_opened(site, writes=True)
    link.report(row("c", "cy", "CT1", 3))
    assert (link.take().deal, site.rows("resource:CT1", "holds")) == ("", {})


def test_nothing_moves_to_or_from_a_resource_that_is_not_movable():
    site = Site(CT2)
    link = Link(site, writes=True)
    link.report(
        row("a", "ana", "CT2", 2), row("b", "ben", "CT1", 9), row("c", "cy", "CT2", 8), row("d", "di", "CT1", 5)
    )
    link.report("a")
    assert not link.take().deal
    link.report("d")
    assert [(move.appointment, move.new) for move in link.take().moves] == [("b", slot("CT1", 5))]


def test_a_load_gives_its_rows_to_the_link_and_shows_its_days_to_be_complete():
    site = Site()
    link = Link(site, writes=True)
    site.do(transfer.load(site.operator, [row("a", "ana", "CT1", 4, pinned=True), row("b", "ben", "CT1", 9)]))
    site.run(10)
    assert [(move.appointment, move.new) for move in link.take().moves] == [("b", slot("CT1", 5))]


def test_the_operator_can_give_up_a_write_and_remove_a_link():
    site = Site()
    link = gap_opened(site, writes=True)
    assert site("resolve", link.take().deal) is False
    assert [conflict.appointment for conflict in site.do(upkeep.conflicts(site.operator))] == ["b"]
    site.run(60)
    assert [state.up for state in site.do(link_states(site.operator)).links] == [False]
    site.do(unlink(site.operator, "ehr"))
    site.run(20)
    assert site.days("ben") == [("CT1", 0)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 2))))
def test_under_faults_every_agent_ends_with_the_record_systems_book(seed):
    random, site, truth = Random(seed), Site(CT2), {}
    link = Link(site, writes=True, movable=("CT1", "CT2"), swaps=True)
    site.faults = Faults(loss=0.05, repeat=0.2, delay=0.3, crash=0.01)
    for _ in range(16):
        id, taken = f"a{random.randrange(6)}", link.take()
        if taken.deal and random.random() < 0.7:
            truth |= {move.appointment: replace(truth[move.appointment], slot=move.new) for move in taken.moves}
            assert len({truth[move.appointment].slot for move in taken.moves}) == len(taken.moves)
            link.wrote(taken.deal)
        elif taken.deal:
            link.wrote(taken.deal, reason=Reason.STALE)
        elif id in truth and random.random() < 0.4:
            link.report(truth.pop(id).id, wait=random.choice([0, 10]))
        else:
            truth[id] = row(id, f"p{random.randrange(4)}", random.choice(["CT1", "CT2"]), random.randrange(2, 12))
            link.report(truth[id], wait=random.choice([0, 10]))
    site.heal()
    while (taken := link.take()).deal:
        link.wrote(taken.deal, reason=Reason.NOT_WRITTEN, refused=tuple(truth))
    site.run(120)
    assert calendar(site) | calendar(site, "CT2") == {id: known.slot for id, known in truth.items()}
    held = [a for n in range(4) for a in site.rows(f"patient:p{n}", "appointments").values()]
    assert sorted((a.id, a.patient, a.slot, a.link) for a in held) == sorted(
        (a.id, a.patient, a.slot, "ehr") for a in truth.values()
    )
