import gzip
import json
import subprocess
import sys

import pytest

from stream_tracker.formats import limits
from tests.formats.samples import NIGHT, as_csv, as_tdm_xml, read_text

# What reading may add to the address space of a process that has imported the product.
MEMORY_CAP_BYTES = 200 * 2**20
UNDER_A_CAP = f"""
import json, resource, sys
from stream_tracker import InputError, read_observations
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + {MEMORY_CAP_BYTES}, -1))
for path in sys.argv[1:]:
    try:
        print(json.dumps(read_observations(path).rejected[0].reason))
    except InputError as error:
        print(json.dumps(error.cause))
"""
LAUGHS = "".join(f'<!ENTITY e{level} "{f"&e{level - 1};" * 10}">' for level in range(1, 10))
IMAGE = {"time": NIGHT[0].time, "ra_deg": 1, "dec_deg": 2}
HOSTILE = {
    "unpacks to more than": gzip.compress(b"\n" * 2**24) * 100,
    "line is longer than": b"x" * (3 * limits.MAX_LINE_LENGTH),
    "JSON is nested deeper": b'{"images":' + b"[" * 10**6,
    "XML is nested deeper": b"<tdm>" + b"<a>" * 10**6,
    "element is longer than": b'<ades a="' + b"x" * (3 * limits.MAX_LINE_LENGTH),
    "entities are not expanded": f'<!DOCTYPE tdm [<!ENTITY e0 "ha">{LAUGHS}]><tdm>&e9;</tdm>'.encode(),
    "limit of 10,000 images": json.dumps({"tracklet_id": "A", "site": "B", "images": [IMAGE] * 10_001}).encode(),
    "records are bad": as_csv([]).encode() + b"x\n" * 10**6,
    "cells, and the header": as_csv([]).encode() + b"1," * 10**6,
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is measured in /proc")
def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    paths = [tmp_path / str(index) for index in range(len(HOSTILE) + 1)]
    for path, content in zip(paths, HOSTILE.values(), strict=False):
        path.write_bytes(content)
    with paths[-1].open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    for expected, cause in zip([*HOSTILE, "larger than the limit"], run.stdout.splitlines(), strict=True):
        assert expected in cause


def test_line_past_the_limit_takes_no_other_with_it(tmp_path):
    observations = read_text(tmp_path, as_csv(NIGHT).replace("\n", "\n" + "x" * (limits.MAX_LINE_LENGTH + 1) + "\n", 1))
    assert [rejected.line for rejected in observations.rejected] == [2]
    assert [entry.line for entry in observations.entries] == [3, 6]


def test_external_entity_is_not_read(tmp_path):
    (tmp_path / "private").write_text("private")
    doctype = f'<!DOCTYPE tdm [<!ENTITY x SYSTEM "{(tmp_path / "private").as_uri()}">]>'
    with pytest.raises(ValueError, match="entities are not expanded"):
        read_text(tmp_path, as_tdm_xml(NIGHT).replace("<tdm", doctype + "<tdm").replace("A1", "&x;"))
