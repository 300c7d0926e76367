import pandas as pd
import pytest
from scipy import stats
from support import command, quick
from toy import TOY

import onehop


def test_a_sweep_gives_each_designs_mean_and_interval():
    vary = {"radio.loss": [0.1, 0.3], "sensors.count": [4, 9]}
    sweep = onehop.sweep({"seed": 5}, vary, 4, kind=TOY, engine="inline")
    settings = {"radio.loss": 0.3, "sensors.count": 4}
    sent = [quick({}, settings, kind=TOY, seed=seed).radio["bytes"] for seed in (5, 6, 7, 8)]
    row = sweep.table.set_index(list(vary)).loc[0.3, 4]
    interval = stats.ttest_1samp(sent, 0).confidence_interval()
    assert (len(sweep.table), len(sweep.runs), row["bytes"]) == (4, 16, sum(sent) / 4)
    assert (row["bytes_low"], row["bytes_high"]) == pytest.approx(tuple(interval))


def test_a_bad_design_does_not_lose_the_others(tmp_path):
    flags = ["--seeds", 2, "--engine", "inline", "--out", tmp_path]
    done = command("sweep", "demo", "--vary", "radio.loss=0,=1+1,0.2", *flags)
    assert done.returncode == 2
    assert "2 of 6 runs failed" in done.stderr
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table["radio.loss"]) == ["0", "'=1+1", "0.2"]
    assert list(table["runs"]) == [2, 0, 2]
    assert table["bytes"][2] > table["bytes"][0]
    assert (tmp_path / "report.html").exists()


def test_a_misspelt_key_is_refused_before_anything_runs():
    with pytest.raises(onehop.InputError, match=r"--vary radio.los: unknown key; did you mean"):
        onehop.sweep({}, {"radio.los": [0, 1]}, kind=TOY)


def test_an_interrupted_sweep_keeps_the_runs_that_finished(tmp_path):
    def stop(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        onehop.sweep({}, seeds=6, kind=TOY, engine="inline", out=tmp_path, progress=stop)
    assert list(pd.read_csv(tmp_path / "runs.csv")["seed"]) == [1, 2, 3]
