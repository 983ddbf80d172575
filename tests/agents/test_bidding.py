from stories import day, messages_of, story, tell

from sooner.schedule.appointment import Patient


def test_the_request_runs_from_the_end_of_the_step_before_to_the_day_before():
    book = story("ana RT 3 > OR 20", changes={"ana1": {"days": 5}})
    for lead in 1, 3:
        requests = [m.body for m in messages_of(book, "bidding", lead_days=lead) if m.body.kind == "bid.request"]
        assert (requests[1].eps, requests[1].lps) == (day(3 + 5 + lead), day(20) - 1)


def test_a_released_slot_comes_before_any_bid():
    assert tell(story("ana OR 2 > RT 30 \n free OR 6 \n ben OR 9", max_moves=1), "bidding").moves == {"ben1": "OR 6"}


def test_the_lowest_bid_wins():
    assert tell(story("ana OR 5 > RT 30 \n bea OR 3 > RT 30 \n cal OR 9"), "bidding").moves == {
        "cal1": "OR 3",
        "bea1": "OR 9",
    }


def test_equal_bids_are_drawn_by_the_seed():
    book = story("ana OR 3 > RT 30 \n bea OR 3 > RT 30 \n cal OR 9")
    assert {min(tell(book, "bidding", seed=seed).moves) for seed in range(12)} == {"ana1", "bea1"}
    assert tell(book, "bidding", seed=4).moves == tell(book, "bidding", seed=4).moves


def test_each_term_makes_a_bid_infinite():
    text = "noti OR 2 > RT 30 \n last OR 4 \n temp OR 5 > RT 8 \n fine OR 6 > RT 31 \n ben OR 9"
    short = [Patient("ben", short_notice=True)]
    pinned = {id: {"pinned": True} for id in ("noti2", "temp2", "fine2")}
    first = [
        m
        for m in messages_of(story(text, now=day(0), notice_days=3, patients=short, changes=pinned), "bidding")
        if m.body.kind == "bid.bid"
    ]
    terms = {
        m.sender[8:]: (m.body.last, m.body.noti, m.body.temp) for m in reversed(first) if m.sender != "patient:ben"
    }
    assert terms == {
        "noti": (False, True, False),
        "last": (True, False, False),
        "temp": (False, False, True),
        "fine": (False, False, False),
    }
    assert [m.body.days for m in first if m.sender == "patient:fine"] == [5]


def test_a_swap_is_needless_if_the_last_step_cannot_move():
    book = story("ana CT 2 > ECG 40 \n bea OR 8 > ECG 40 \n cal CT 6 > OR 12 > RT 20")
    assert tell(book, "bidding").moves == {}
    assert tell(book, "bidding", coordinate=False).moves == {
        "cal1": "CT 2",
        "ana1": "CT 6",
        "cal2": "OR 8",
        "bea1": "OR 12",
    }


def test_a_swap_is_needless_if_the_last_step_gains_without_it():
    book = story("ana CT 2 > ECG 40 \n bea OR 8 > ECG 40 \n dan RT 15 > ECG 40 \n cal CT 6 > OR 12 > RT 20")
    needed = {"cal3": "RT 15", "dan1": "RT 20"}
    assert tell(book, "bidding").moves == needed
    needless = {"cal1": "CT 2", "ana1": "CT 6", "cal2": "OR 8", "bea1": "OR 12"}
    assert tell(book, "bidding", coordinate=False).moves == needed | needless


def test_the_surviving_bids_of_a_journey_settle_as_one_deal():
    told = tell(
        story("ana CT 2 > ECG 40 \n bea OR 4 > ECG 40 \n dan RT 9 > ECG 40 \n cal CT 6 > OR 12 > RT 20"), "bidding"
    )
    assert {id: slot for id, slot in told.moves.items() if id.startswith("cal")} == {
        "cal1": "CT 2",
        "cal2": "OR 4",
        "cal3": "RT 9",
    }
    assert told.result.deals == 1


SITES = "ana OR@far 2 > RT 30 \n bea OR@near 4 > RT 30 \n cal OR@home 9"
NEARBY = {"home": frozenset({"near"}), "near": frozenset({"home"})}


def test_swaps_between_sites_for_everyone_or_nearby_only():
    assert tell(story(SITES), "bidding").moves == {}
    assert tell(story(SITES, any_site=True), "bidding").moves["cal1"] == "OR@far 2"
    assert tell(story(SITES, any_site=True, nearby_only=True, nearby=NEARBY), "bidding").moves["cal1"] == "OR@near 4"


def test_only_the_given_share_of_patients_takes_part():
    book = story("".join(f"free R{n} 1 \n p{n}x R{n} 5 \n" for n in range(10)))
    assert len(tell(book, "bidding", share=0.2).moves) == 2


def test_released_slots_go_to_the_longest_journey_first():
    book = story("free OR 2 \n ana OR 5 \n ben OR 50", max_moves=1)
    assert tell(book, "bidding").moves["ana1"] == "OR 2"
    assert tell(book, "bidding", released_to_longest=True).moves == {"ben1": "OR 2"}
