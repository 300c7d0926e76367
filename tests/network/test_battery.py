"""Energy as time in each state, against arithmetic."""

import pytest
from support import quick
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop
from onehop.cli.terminal import show_summary

CSMA = {"radio.mac": "csma"}
OWN = {"send_ma": 10.0, "listen_ma": 5.0, "sleep_ma": 0.01, "sense_ma": 2.0, "volts": 2.0}


class Silent(onehop.Node):
    pass


class Napper(onehop.Node):
    """s0 speaks every second, and s1 is off from 1.5 to 3.5 s."""

    def on_start(self, ctx):
        if self.site.id == 1:
            ctx.after(1.5, self.switch, False)
            ctx.after(3.5, self.switch, True)

    def switch(self, ctx, on):
        ctx.listen(on)

    def on_reading(self, ctx, reading):
        if self.site.id == 0:
            ctx.send(1, Hello(reading, b""))

    def on_message(self, ctx, sender, message):
        ctx.report(HEARD, ctx.now, self.site.id, sender, message.value)


def toy(settings, node=None, **options):
    protocol = node and onehop.Protocol(node, [Hello])
    return quick({"kind": "toy"}, {**CSMA, **settings}, kind=TOY, protocol=protocol, **options)


@pytest.mark.parametrize(("chip", "milliamperes"), [("cc2420", 18.8), ("nrf52840", 4.6)])
def test_a_listening_radio_lasts_as_its_current_says(chip, milliamperes):
    days = 27_000 / (3 * milliamperes / 1000) / 86_400
    result = toy({"radio.chip": chip}, Silent)
    assert result.nodes["lifetime_days"].tolist() == pytest.approx([days] * 9, rel=1e-3)
    assert result.radio["lifetime_median_days"] == pytest.approx(days, rel=1e-3)


@pytest.mark.parametrize("sleep", [False, True])
def test_the_states_fill_the_run_and_make_up_the_energy(sleep):
    result = toy({"radio.chip": OWN, "radio.sleep": sleep})
    n = result.nodes
    assert (n["airtime_s"] + n["listen_s"] + n["sleep_s"]).tolist() == pytest.approx([15.0] * 10)
    charge = 10 * n["airtime_s"] + 5 * n["listen_s"] + 0.01 * n["sleep_s"] + 2 * n["sense_s"]
    assert n["energy_j"].tolist() == pytest.approx((2e-3 * charge).tolist(), rel=1e-4)
    assert result.radio["energy_j"] == pytest.approx(n["energy_j"].sum())
    assert len(result.collected) == len(result.readings)


def test_idle_drain_kills_at_the_right_moment():
    result = toy({"radio.chip": OWN, "radio.battery_j": 0.1}, Silent)
    moment = (0.1 - 5 * 4e-6) / 0.01  # after five readings, with no event for six seconds
    assert result.nodes["died_time"].tolist() == pytest.approx([moment] * 9, abs=1e-5)
    assert result.nodes["energy_j"].tolist() == pytest.approx([0.1] * 9, rel=1e-5)
    assert result.radio["lifetime_first_days"] == pytest.approx(moment / 86_400, rel=1e-4)


def test_a_new_battery_brings_a_node_back():
    fault = {"kind": "battery", "nodes": ["s1"], "joules": 0.01, "at": 0.5, "until": 3.8}
    result = toy({"radio.chip": OWN, "faults": [fault]})
    assert result.nodes["died_time"][1] == pytest.approx(1.5, abs=0.01)
    collected = result.collected
    assert collected[collected["sensor"] == "s1"]["value"].tolist() == [0, 1, 4]


def test_a_dozing_radio_pays_for_its_checks_and_for_keeping_time():
    settings = {"radio.sleep": True, "radio.sync_interval": 1.0, "radio.drift_ppm": 500.0}
    result = toy({**settings, "radio.wake_interval": 0.1}, Silent)
    tone, checks = 4 * 500e-6 + 128e-6, 150 * (500e-6 + 128e-6)
    corner, middle = result.nodes.iloc[0], result.nodes.iloc[4]
    assert corner["airtime_s"] == pytest.approx(15 * tone, rel=0.07)
    assert checks + 15 * tone < corner["listen_s"] < checks + 15 * (2 * tone + 500e-6)
    assert middle["listen_s"] > corner["listen_s"]  # it has more neighbours to listen to


@pytest.mark.parametrize("mac", ["ideal", "csma"])
def test_a_node_that_is_not_listening_hears_nothing(mac):
    result = toy({"radio.mac": mac}, Napper)
    assert result.heard["value"].tolist() == [0, 1, 4]
    assert result.radio["dropped_by_cause"] == {"asleep": 2}
    if mac == "csma":
        assert result.nodes["sleep_s"][1] == pytest.approx(2.0, abs=0.001)


@pytest.mark.parametrize(("mac", "words"), [("ideal", "lower bound"), ("csma", "after 22.6 days")])
def test_the_terminal_and_the_report_say_what_the_figures_are_worth(mac, words, capsys):
    result = toy({"radio.mac": mac}, report=True)
    show_summary(result.summary, result.folder)
    assert words in capsys.readouterr().out
    assert words in (result.folder / "report.html").read_text("utf-8")


def test_a_sweep_compares_lifetimes(tmp_path):
    vary = {"radio.mac": ["ideal", "csma"], "radio.sleep": [False, True]}
    table = onehop.sweep({"kind": "toy"}, vary, 1, kind=TOY, engine="inline", out=tmp_path).table
    lives = table["lifetime_median_days"]
    assert lives[:2].isna().all()
    assert lives[3] > 5 * lives[2]
    assert "median life" in (tmp_path / "report.html").read_text("utf-8")
