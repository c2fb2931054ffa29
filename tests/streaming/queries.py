"""What the deployment files ask of Prometheus."""

import json
import re

from tests.streaming.harness import ROOT


def grafana_queries():
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/stream-tracker.json").read_text())
    return [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]


def metric_names(text):
    return set(re.findall(r"\bstream_tracker_\w+", text))
