"""Every example of the manual, taken from the page's own text."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from stream_tracker import OutputFolder
from tests.manual.pages import PAGES, ROOT, Page, page_id
from tests.manual.reader import Reader, run_in_process
from tests.manual.spelling import check_code_span

LIVE = ROOT / "docs/live.md"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "demo-output"
    return folder, run_in_process(["demo", "--out", str(folder)])


@pytest.fixture
def reader(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as servers:
        yield Reader(demo, servers)


@pytest.mark.parametrize("path", [path for path in PAGES if path != LIVE], ids=page_id)
def test_the_examples_of_a_page_run(path, reader):
    reader.follow(Page(path))


def test_the_live_page_catalogues_the_bundled_nights_and_takes_the_tracklet_of_its_sender(reader, demo):
    reader.follow(Page(LIVE))
    live, replayed = (OutputFolder(folder).summary() for folder in ("live-output", demo[0]))
    assert live.tracks["confirmed"] == pytest.approx(replayed.tracks["confirmed"], rel=0.1)
    assert OutputFolder("live-output").tracklet("night7-0042").site == "568"


@pytest.mark.parametrize("path", PAGES, ids=page_id)
def test_commands_in_running_text_exist_with_their_flags(path):
    for text in Page(path).code_spans:
        check_code_span(text)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```yaml\na: 1\n```", "nothing checks a block of 'yaml'"),
        ("    make all", "nothing runs or checks `make all`"),
        ("<!-- file: a.csv -->\n```csv\n1,2\n```", "no example reads a.csv"),
        ("    stream-tracker export nowhere --format tle --out a.tle", "there is no such folder"),
        ("    stream-tracker demo\n```text\nTook 5 images\n```", "was not among"),
        ("    curl localhost:9464/readyz", "started nothing on localhost:9464"),
        ("    python -m benchmarks.soak --deaths 3", "there is no --deaths"),
        ("    python -m benchmarks.soak --kills many", "is refused"),
        ("    python -m benchmarks.absent", "there is no module"),
        ("    docker compose -f deploy/compose.yaml up zookeeper", "takes no zookeeper"),
        ("    kubectl scale statefulset linker --replicas 2", "there is no StatefulSet linker"),
        ("    pytest tests/absent", "there is no tests/absent"),
    ],
)
def test_a_faulty_or_unchecked_example_fails(text, complaint, reader):
    Path("page.md").write_text(text + "\n")
    with pytest.raises(AssertionError, match=complaint):
        reader.follow(Page(Path("page.md")))


@pytest.mark.parametrize("text", ["stream-tracker link", "replay --speed 2", "--no-such-flag", "nights --kills 2"])
def test_a_faulty_command_in_running_text_fails(text):
    with pytest.raises(AssertionError, match="there is no"):
        check_code_span(text)
