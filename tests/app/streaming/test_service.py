"""`onehop live` as a service: on a pipe, and on a real broker."""

import json
import re
import shutil
import signal
import subprocess
import urllib.request
from pathlib import Path

import pytest
import typer
import yaml
from feeds import ANCHORS, KNOWN_MODEL, MOTION, ROOMS, Broker, pushed, serving, walk, walkers
from support import command, eventually, free_port, start

import onehop
from onehop.cli.commands import app
from onehop.coordinator.engine.live.mqtt import BrokerAddress
from onehop.streaming.playback import Playback


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def field(tmp_path):
    ANCHORS.to_csv(tmp_path / "anchors.csv", index=False)
    settings = [f"--set={key}={value}" for key, value in KNOWN_MODEL.items()]
    return ["live", "field", "--sensors", tmp_path / "anchors.csv", *settings]


def on_topics(readings):
    """Each names its sensor by its topic alone."""
    return [(f"site/{row.pop('sensor')}", row) for row in readings]


def test_a_pipe_gives_rows_as_they_are_made_and_sigterm_ends_it_cleanly(field, tmp_path):
    port, out = free_port(), tmp_path / "out"
    process = start(*field, "--out", out, "--metrics-port", port, stdin=subprocess.PIPE)
    lines = ["time,sensor,x,y", "rubbish", *(",".join(map(str, r.values())) for r in walk(0, 110))]
    print(*lines, sep="\n", file=process.stdin, flush=True)
    first = json.loads(process.stdout.readline())

    def metrics():
        text = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
        return "onehop_feed_readings_total 220" in text and "onehop_live_tracks" in text and text

    text = eventually(metrics)
    assert 'onehop_refused_messages_total{cause="malformed"} 1.0' in text
    assert "\nonehop_lag_seconds " in text and "onehop_messages_total{" in text
    process.send_signal(signal.SIGTERM)
    rows = [first, *map(json.loads, process.stdout)]
    assert process.wait() == 0 and "line 2" in process.stderr.read()
    assert rows == onehop.Result(out).tracks.to_dict("records") and rows[-1]["time"] >= 54.5


def test_a_pipe_with_nothing_usable_is_bad_input(field):
    done = command(*field, input="time,sensor,metres\n1,a,5\n")
    assert done.returncode == 2 and "there is no column range" in done.stderr and not done.stdout


def test_a_home_s_rooms_reach_home_assistant(broker, caplog):
    broker.publish([("zigbee2mqtt/door", {"occupancy": True, "battery": 9})], retain=True)
    heard = broker.listen()
    rooms = ROOMS.assign(room=["Porch", "Hall", "Küche/Bar #1"])
    live = onehop.live("binary", rooms, set={**MOTION, "step": 0.1, "tracker.learns": False})
    with serving(live, broker.address("#"), broker.address("onehop/home")):
        eventually(lambda: live.unused["retained"])
        broker.publish([("zigbee2mqtt/kitchen", {"occupancy": True, "linkquality": 90})])
        eventually(lambda: ("onehop/home/count", "1") in heard)
    eventually(lambda: ("onehop/home/status", "offline") in heard)
    last = dict(heard)
    entities = [json.loads(text) for topic, text in last.items() if topic.endswith("/config")]
    assert {entity["name"]: last[entity["state_topic"]] for entity in entities} == {
        "People": "1",
        "People in Porch": "0",
        "People in Hall": "0",
        "People in Küche/Bar #1": "1",
    }
    assert {entity["availability_topic"] for entity in entities} == {"onehop/home/status"}
    assert len({entity["unique_id"] for entity in entities}) == 4
    assert json.loads(last["onehop/home"])["room"] == "Küche/Bar #1"
    assert live.messages == 2 and live.health[0].trouble(0) == "low battery"


def test_no_qos_1_message_is_lost_when_the_broker_or_the_tracker_restarts(broker, tmp_path, caplog):
    with walkers() as whole:
        expected = pushed(whole, walk(0, 150)) + whole.close(False)
    heard, ends = broker.listen("tracks"), (broker.address("site"), broker.address("tracks"))
    live = walkers(out=tmp_path / "out")
    with serving(live, *ends):
        eventually(lambda: "listening to site/#" in caplog.text)
        broker.publish(on_topics(walk(0, 105)))
        eventually(lambda: live.readings == 210)
        broker.stop()
        broker.start()
        broker.publish(on_topics(walk(105, 130)))  # well before the tracker tries again
        eventually(lambda: live.readings == 260)
    assert "connected again" in caplog.text
    broker.publish(on_topics(walk(130, 150)))
    live = walkers(out=tmp_path / "out")
    with serving(live, *ends):
        eventually(lambda: live.readings == 40)
    assert len(onehop.Result(tmp_path / "out").readings) == 300

    def rows():  # QoS 1 may deliver a row twice
        return {row["time"]: row for row in (json.loads(text) for _, text in heard)}

    eventually(lambda: 74.5 in rows())
    assert {row["track"] for row in rows().values()} == {expected[0]["track"]}
    assert rows()[74.5] == expected[-1] and rows().keys() >= {row["time"] for row in expected}


def test_a_tracker_that_is_killed_leaves_its_last_will(broker, field):
    heard = broker.listen("tracks/status")
    process = start(*field, "--from", broker.address("site/+"), "--to", broker.address("tracks"))
    eventually(lambda: heard)
    process.kill()
    process.communicate()
    eventually(lambda: len(heard) == 2)
    assert [text for _, text in heard] == ["online", "offline"]


def test_tls_and_a_password_come_from_the_environment(tmp_path, monkeypatch, caplog):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("needs openssl and mosquitto_passwd: apt install openssl mosquitto")
    key, certificate, users = (tmp_path / name for name in ("key", "certificate", "users"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "ann", "open-sesame"], check=True)
    settings = f"certfile {certificate}", f"keyfile {key}", f"password_file {users}"
    with Broker(tmp_path, *settings) as broker:
        address = broker.address("site").replace("mqtt:", "mqtts:")
        with pytest.raises(onehop.InputError, match=r"TLS failed.*ONEHOP_MQTT_CA"):
            walkers().serve(address)
        monkeypatch.setenv("ONEHOP_MQTT_CA", str(certificate))
        monkeypatch.setenv("ONEHOP_MQTT_USERNAME", "ann")
        monkeypatch.setenv("ONEHOP_MQTT_PASSWORD", "wrong-sesame")
        with pytest.raises(onehop.InputError, match="refuses us") as refusal:
            walkers().serve(address)
        monkeypatch.setenv("ONEHOP_MQTT_PASSWORD", "open-sesame")
        with serving(walkers(out=tmp_path / "out"), address):
            eventually(lambda: "listening to" in caplog.text)
    stored = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert b"sesame" not in stored + (caplog.text + str(refusal.value)).encode()


@pytest.mark.parametrize(
    "address",
    [
        "mqtt://ann:sesame@host/t",
        "mqtt://ann:a/sesame@host/t",
        "http://host/t",
        "mqtt://host",
        "mqtt://host:0/t",
        "mqtt://host/a#",
        "mqtt://host/#/a",
    ],
)
def test_a_bad_address_is_refused_and_its_password_is_not_repeated(address):
    with pytest.raises(onehop.InputError, match="--from") as refusal:
        BrokerAddress.of(address, "--from", wildcards=True)
    assert "sesame" not in str(refusal.value)


def test_a_simulation_played_to_a_broker_is_tracked_as_it_was_simulated(broker, caplog):
    options = {"engine": "inline", "report": False}
    simulated = onehop.run(
        "corridor-small", set={"duration": 40.0, "radio.mac": "ideal"}, **options
    )
    heard, live = broker.listen("tracks"), onehop.live("corridor", settings_from=simulated)
    with serving(live, broker.address("site"), broker.address("tracks")):
        eventually(lambda: "listening to" in caplog.text)
        Playback(simulated.folder, 500.0, broker.address("site"), queued=False).play()
        eventually(lambda: live.messages == len(simulated.readings))
    eventually(lambda: len(heard) == len(simulated.tracks))
    assert [json.loads(text)["track"] for _, text in heard] == list(simulated.tracks["track"])


@pytest.mark.parametrize("file", ["onehop-live.service", "compose.live.yaml"])
def test_the_deployed_commands_have_only_flags_that_exist(file):
    text = (Path(__file__).parents[3] / "deploy" / file).read_text()
    if file.endswith(".yaml"):
        line = re.sub(
            r"\$\{.*?\}", "mqtt://broker", yaml.safe_load(text)["services"]["live"]["command"]
        )
    else:
        line = re.search(r"^ExecStart=(.*)", text.replace("\\\n", ""), re.M)[1]
    _, name, *words = line.split()
    given = typer.main.get_command(app).commands[name].make_context(name, words).params
    assert given["out"] and BrokerAddress.of(given["source"], "", True).filter == "zigbee2mqtt/#"


def test_a_run_plays_its_readings_to_a_pipe_and_to_the_map(tmp_path):
    options = ["--engine=inline", "--no-report", "--set=duration=8", "--set=radio.mac=ideal"]
    done = command(
        "run", "binary-small", *options, "--out", tmp_path, "--publish=-", "--web=0", "--speed=20"
    )
    result = onehop.Result(tmp_path)
    assert [*map(json.loads, done.stdout.splitlines())] == result.readings.to_dict("records")
    assert "the map is at http://127.0.0.1:" in done.stderr and done.returncode == 0
    assert (
        f"{len(result.readings)} readings from" in done.stderr and "gave 0 rows" not in done.stderr
    )
