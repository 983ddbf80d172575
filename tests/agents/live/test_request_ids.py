"""The office stores these digests, so each must stay what the first release made of the same request."""

from sooner.agents.live.client.request_ids import digest_of_referral, stem_of
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Slot


def test_digests_are_those_of_the_first_release():
    steps = Step("CT", 20, 0, Slot("CT-1", 1800000000, 1800001200)), Step("ward", days=3)
    mondays = (((540, 720),), (), (), (), (), (), ())
    full = Referral("O'Néill", steps, True, "urgent", 2, 1799000000, 20900, "hip", mondays)
    assert digest_of_referral(Referral("ana", (Step("CT"),))) == "5yrvjwm3qqjx"
    assert digest_of_referral(full) == "ns4cqhlepapb"
    assert stem_of("req-1") == "nae5y2sxyzxm"
