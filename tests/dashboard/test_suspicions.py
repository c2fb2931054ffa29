from stream_tracker.dashboard.folder_feed import FolderFeed
from tests.breakups.test_suspicions import suspected, write_until_suspected
from tests.dashboard.harness import Dashboard


def test_a_suspected_breakup_is_a_warning(tmp_path):
    suspicion = suspected()[2]
    with Dashboard(FolderFeed(write_until_suspected(tmp_path))) as dashboard:
        (alert,) = dashboard.api("alerts", kind="breakup")["alerts"]
        check = dashboard.api("summary")["checks"][0]
    assert (alert["level"], alert["title"]) == ("warning", f"Suspected breakup of {suspicion.parent_track_id}")
    assert (check["level"], check["headline"]) == ("warning", "1 suspected")
