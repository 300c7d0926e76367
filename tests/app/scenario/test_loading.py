import pytest
from toy import TOY

import onehop
from onehop.scenario.loading import draft, parse_variations
from onehop.scenario.validation import Typed


def checked(tmp_path, text, **typed):
    path = tmp_path / "my.toml"
    path.write_text(text)
    settings = {key.replace("__", "."): Typed(value) for key, value in typed.items()}
    return draft(path).with_settings(settings).check(TOY)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[radio]\nlos = 0.1", r"radio.los: unknown key; did you mean 'radio.loss'"),
        ("[raido]\nloss = 0.1", r"raido: unknown key; did you mean 'radio'"),
        ("jitter = 0.1", r"did you mean 'radio.jitter'"),
        ("[radio]\nloss = 1.5", r"radio.loss: expected a number <= 1.0, got 1.5"),
        ("[radio]\nloss = 'high'", r"radio.loss: expected a number, got 'high'"),
        ("[radio]\njitter = inf", r"radio.jitter: expected a finite number"),
        ("[area]\nx = [0, nan]", r"area.x\[1\]: expected a finite number"),
        ("[area]\nx = [5, 1]", r"area: x must run from low to high"),
        ("seed = 1.5", r"seed: expected a whole number"),
        ("[[faults]]\nkind = 'crahs'", r"faults\[0\].kind: .*did you mean 'crash'"),
        ("[[faults]]\nkind = 'crash'", r"faults\[0\]: give either nodes or share"),
        ("[[faults]]\nkind = 'crash'\nshare = 1\nat = 5\nuntil = 2", r"must come after"),
        ("[[faults]]\nkind = 'partition'\nx = 1\nshare = 1", r"faults\[0\].share: unknown key"),
        ("seed = = 1", r"not valid TOML.*line 1"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_cause(tmp_path, text, message):
    with pytest.raises(onehop.InputError, match=f"my.toml: .*{message}"):
        checked(tmp_path, text)


def test_an_error_in_a_flag_names_the_flag(tmp_path):
    with pytest.raises(onehop.InputError, match=r"^--set radio.los: unknown key; did you mean"):
        checked(tmp_path, "", radio__los="0.1")


def test_flags_are_read_as_the_settings_own_type(tmp_path):
    text = "[[faults]]\nkind = 'crash'\nnodes = ['s1']"
    scenario = checked(
        tmp_path, text, area__x="1,2", sensors__layout="1e3", faults__0__nodes="007,s2", seed="4"
    )
    assert (scenario.area.x, scenario.sensors.layout, scenario.seed) == ((1, 2), "1e3", 4)
    assert scenario.faults[0].nodes == ("007", "s2")


def test_a_fault_on_an_unknown_sensor_is_refused():
    scenario = {"faults": [{"kind": "crash", "nodes": ["s99"]}]}
    with pytest.raises(onehop.InputError, match=r"faults\[0\].nodes: there is no sensor 's99'"):
        onehop.run(scenario, kind=TOY, engine="inline")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_opens(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes("# 5 m²\r\nseed = 3\r\n".encode(encoding))
    assert draft(tmp_path / "s.toml").check(TOY)[1].seed == 3


def test_variations_split_only_at_outer_commas():
    assert parse_variations(["a.b=[1,2], [3,4]", "c='x,y',z"]) == {
        "a.b": ["[1,2]", "[3,4]"],
        "c": ["'x,y'", "z"],
    }
