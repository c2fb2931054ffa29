from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.linking.linker import Linker
from stream_tracker.messages.exchange import Uncorrelated
from stream_tracker.streaming.roles.linker_pool import HeldPool
from stream_tracker.streaming.wire import Search
from tests.tracks import NIGHTS, overhead, reduced


def test_a_proposal_stands_when_its_trajectories_fail_and_the_fault_is_counted(monkeypatch):
    linker, faults = Linker(), []
    for each in reduced(overhead(), NIGHTS[:4]):
        linker.apply(Uncorrelated(each, admissible_region(each.attributable, OrbitLimits())))
    monkeypatch.setattr(Linker, "first_fits", lambda self, proposal: 1 / 0)
    proposal, trajectories = HeldPool(linker, lambda: faults.append(1)).answer(Search(1, "a3"))
    assert (proposal.hypotheses[0].tracklet_ids, trajectories, faults) == (("a0", "a1", "a2", "a3"), (), [1])
