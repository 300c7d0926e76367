"""Metrics as a real Prometheus sees them, and the files in deploy/."""

import json
import re
import shutil
import socket
import subprocess
import sys
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from support import command, eventually, free_port, quick

import onehop
from onehop.coordinator.engine.inline import InlineEngine, ProcessLost

DEPLOY = Path(__file__).parents[3] / "deploy"
needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="needs prometheus and promtool: apt-get install prometheus",
)


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as page:
        return page.read().decode()


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """A function that queries a Prometheus which has scraped a run, and that run's summary."""
    folder = tmp_path_factory.mktemp("prometheus")
    metrics, web = free_port(), free_port()
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "200ms"
    config["rule_files"] = [str(DEPLOY / "prometheus" / "alerts.yml")]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{metrics}"]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

    def query(expression):
        try:
            answer = fetch(
                f"http://127.0.0.1:{web}/api/v1/query?query={urllib.parse.quote(expression)}"
            )
        except OSError:
            return []
        return json.loads(answer)["data"]["result"]

    run = [sys.executable, "-m", "onehop", "run", "field-small", "--set", "radio.loss=0.1"]
    run += ["--nodes-per-actor", "20", "--metrics-port", str(metrics), "--metrics-linger", "200"]
    serve = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    serve += [f"--web.listen-address=127.0.0.1:{web}"]
    with (
        subprocess.Popen([*run, "--out", "out", "--no-report"], cwd=folder) as driver,
        subprocess.Popen(serve, cwd=folder) as server,
    ):
        try:
            eventually((folder / "out" / "summary.json").exists)
            eventually(lambda: query("onehop_progress_ratio offset 1s == 1"))
            yield query, json.loads((folder / "out" / "summary.json").read_text())
        finally:
            server.terminate()
            driver.terminate()


@needs_prometheus
def test_scraped_totals_agree_with_the_summary(scraped):
    query, summary = scraped

    def by(label, name):
        rows = query(f"sum by ({label}) (onehop_{name}_total)")
        return {row["metric"].get(label): float(row["value"][1]) for row in rows}

    radio = summary["radio"]
    assert summary["run"]["actors"] > 1
    for name in ("messages", "bytes"):
        assert by("type", name) == {kind: v[name] for kind, v in radio["by_type"].items()}
    energy = by("type", "energy_joules")
    assert sum(energy.values()) == pytest.approx(radio["energy_j"])
    for kind, counts in radio["by_type"].items():
        assert energy[kind] == pytest.approx(counts["energy_j"])
    assert by("cause", "dropped") == radio["dropped_by_cause"]
    assert by("none", "handoffs") == {None: summary["counters"]["handoffs"]}
    assert query(f"onehop_live_nodes == {summary['sensors']}")


@needs_prometheus
def test_every_dashboard_query_returns_data(scraped):
    panels = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
    expressions = [target["expr"] for panel in panels for target in panel["targets"]]
    assert len(expressions) > 10
    assert [expression for expression in expressions if not scraped[0](expression)] == []


@needs_prometheus
@pytest.mark.parametrize("check", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_accepts_the_rules(check):
    subprocess.run(["promtool", *check.split()], cwd=DEPLOY / "prometheus", check=True)


def test_metrics_are_live_and_have_no_label_for_each_sensor():
    port, pages = free_port(), []
    quick(
        "demo", metrics_port=port, watch=lambda _: pages.append(fetch(f"http://127.0.0.1:{port}"))
    )
    samples = [
        [s for f in text_string_to_metric_families(page) for s in f.samples] for page in pages
    ]
    sent = [sum(s.value for s in page if s.name == "onehop_messages_total") for page in samples]
    assert sent == sorted(sent)
    assert len(set(sent)) > 10
    assert all(sample.name.startswith("onehop_") for sample in samples[-1])
    assert {label for s in samples[-1] for label in s.labels} <= {"type", "cause", "event"}


def test_a_chosen_port_is_named_and_shows_a_crash_loop_before_any_progress(monkeypatch, caplog):
    pages = []

    def crash(engine):
        pages.append(fetch(caplog.records[0].getMessage().split()[-1]))
        engine.kill(None)
        raise ProcessLost

    monkeypatch.setattr(InlineEngine, "wait", crash)
    with pytest.raises(onehop.OnehopError, match="processes died 7 times"):
        quick("demo", metrics_port=0)
    for restarts, page in enumerate(pages):
        assert f"onehop_restarts_total {restarts}.0" in page
        assert "onehop_simulated_seconds 0.0" in page


def test_a_busy_port_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = command("run", "demo", "--metrics-port", port, cwd=tmp_path)
    assert done.returncode == 2
    assert f"--metrics-port {port}: cannot listen on 127.0.0.1" in done.stderr


def test_rays_ports_are_not_published_and_ray_demands_a_token():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for name, service in services.items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounts = (volume.partition(":")[0] for volume in service.get("volumes", ()))
        assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("."))
        if name in ("head", "worker"):
            assert "ports" not in service
            assert service["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
    *_, job = yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text())
    assert job["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    assert job["spec"]["rayClusterSpec"]["headGroupSpec"]["serviceType"] == "ClusterIP"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_each_ray_container_has_limits_that_hold_its_object_store():
    for service in map(load("compose.yaml")["services"].get, ("head", "worker")):
        store = int(re.search(r"--object-store-memory=(\d+)", service["command"])[1])
        assert store < 0.95 * int(service["shm_size"].removesuffix("mb")) * 2**20
        assert {"cpus", "mem_limit"} <= service.keys()


def test_grafana_knows_how_often_prometheus_scrapes():
    [source] = load("grafana/datasource.yaml")["datasources"]
    scraping = load("prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scraping


def test_the_results_outlive_the_job_and_a_retry_finds_them():
    job, volume = load("rayjob.yaml"), load("results-volume.yaml")  # one object in each
    assert (job["kind"], volume["kind"]) == ("RayJob", "PersistentVolumeClaim")
    head = job["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    for pod in (head, load("results-reader.yaml")["spec"]):
        assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == volume["metadata"]["name"]
    script, folder, *_ = job["spec"]["entrypoint"].split()
    assert f"deploy/{script}" in (DEPLOY / "Dockerfile").read_text()
    mount = head["containers"][0]["volumeMounts"][0]["mountPath"]
    assert Path("/home/onehop", folder).is_relative_to(mount)
    assert job["spec"]["backoffLimit"] > 0
