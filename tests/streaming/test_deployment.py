"""The schemas and the deployment files, by the tools that would read them."""

import json
import re
import shutil
import subprocess

import jsonschema
import kubernetes_validate
import pytest
import typer.main
import yaml

from schemas.generate import documents, file_name
from stream_tracker.cli.app import app
from stream_tracker.messages.codec import decode
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.monitoring import metrics
from tests.streaming.cluster import require
from tests.streaming.harness import ROOT
from tests.streaming.queries import grafana_queries, metric_names

DEPLOY = ROOT / "deploy"
MANIFESTS = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]


def test_the_schemas_are_those_of_the_types():
    stored = {name: json.loads((ROOT / "schemas" / name).read_text()) for name in documents()}
    assert stored == documents(), "run `python -m schemas.generate`"


@pytest.mark.parametrize("topic", topics.TOPICS, ids=lambda topic: topic.suffix)
def test_the_example_fits_its_schema_and_its_type(topic):
    example = (ROOT / "schemas/examples" / file_name(topic)).read_text()
    schema = json.loads((ROOT / "schemas" / file_name(topic)).read_text())
    jsonschema.validate(json.loads(example), schema)
    decode(example, topic.kind)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(dict.fromkeys(json.loads(example), False), schema)


@pytest.mark.parametrize(
    "line",
    [
        "promtool check config deploy/prometheus/prometheus.yml",
        "promtool test rules deploy/prometheus/alerts.test.yml",
        "check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml",
        "check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/kafka.yml",
    ],
)
def test_its_own_tool_accepts_the_file(line):
    require(shutil.which(line.split()[0]), f"needs {line.split()[0]}")
    done = subprocess.run(line.split(), cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_reads_its_file_as_one_that_builds_and_restarts_safely():
    for program in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(program[0]) and not subprocess.run([*program, "version"], capture_output=True).returncode:
            break
    else:
        pytest.skip("needs Docker Compose")
    line = [*program, "-f", "deploy/compose.yaml", "config", "--format", "json"]
    services = json.loads(subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout)["services"]
    assert not [name for name, service in services.items() if "build" in service and "image" in service]
    assert "--standby" in services["tracker"]["command"]
    assert services["kafka"]["environment"]["KAFKA_LOG_FLUSH_INTERVAL_MESSAGES"] == "1"
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", [])} == {"127.0.0.1"}


def test_the_image_takes_the_lock_file_and_kubernetes_lets_a_role_save():
    assert all("requirements.lock" in path.read_text() for path in DEPLOY.glob("Dockerfile*"))
    config, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/config.yaml").read_text())
    for role in ("catalog", "linker"):
        pod = yaml.safe_load((DEPLOY / f"kubernetes/{role}.yaml").read_text())["spec"]["template"]["spec"]
        assert pod["terminationGracePeriodSeconds"] > float(config["data"]["STREAM_TRACKER_STOP_TIMEOUT"])
        assert "limits" not in pod["containers"][0]["resources"]


@pytest.mark.parametrize("name", MANIFESTS)
def test_kubernetes_accepts_the_manifest(name):
    for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()):
        assert kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)


def test_containers_use_only_options_and_variables_that_exist():
    commands = typer.main.get_command(app).commands
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    lines = [service["command"] for service in services if "command" in service]
    for name in MANIFESTS:
        for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()):
            if resource["kind"] == "StatefulSet":
                lines += [container["args"] for container in resource["spec"]["template"]["spec"]["containers"]]
    for name, *arguments in lines:
        flags = {flag for option in commands[name].params for flag in option.opts}
        assert {word for word in arguments if word.startswith("--")} <= flags
    texts = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    known = {option.envvar for option in commands["run"].params} | {
        "STREAM_TRACKER_CACHE",
        "STREAM_TRACKER_SASL_PASSWORD",
    }
    assert set(re.findall(r"STREAM_TRACKER_\w+", texts)) <= known


def test_queries_name_only_metrics_that_exist_and_the_manual_names_them_all():
    kinds = metrics.ServiceMetrics, metrics.IntakeMetrics, metrics.CatalogMetrics, metrics.LinkerMetrics
    families = [family for kind in kinds for family in kind().registry.collect()]
    endings = {"counter": "_total", "gauge": "", "histogram": "_bucket"}
    asked = metric_names(" ".join([*grafana_queries(), (DEPLOY / "prometheus/alerts.yml").read_text()]))
    assert len(asked) > 15
    assert asked <= {family.name + endings[family.type] for family in families}
    manual = (ROOT / "docs/operations.md").read_text()
    assert [one.name for one in families if f"`{one.name.removeprefix('stream_tracker_')}" not in manual] == []
