"""A run's outcome in plain words, for the terminal and the report."""

import re
from itertools import islice
from typing import Any, NamedTuple

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_BARRIER_S = {"sockets": 3e-4, "ray": 2e-3}  # roughly, on an idle machine


class Score(NamedTuple):
    label: str
    form: str
    meaning: str
    higher_is_better: bool


SCORES = {
    "identity": Score(
        "identity", "{:.1%}", "of crossings carry the track that their target began with", True
    ),
    "link": Score("link", "{:.1%}", "of crossings follow the right one in their track", True),
    "detection_rate": Score("detection", "{:.2%}", "of steps had the target in view", True),
    "travel_m": Score("travel", "{:,.0f} m", "driven by all the robots together", False),
    "in_room": Score(
        "right room", "{:.1%}", "of the time a person's own track was in their room", True
    ),
    "gospa": Score("GOSPA", "{:.3g} m", "error, counting missed and false tracks", False),
    "idf1": Score("IDF1", "{:.3f}", "1 if each target kept one track throughout", True),
    "rmse": Score("RMSE", "{:.3g} m", "from a track to the target that it follows", False),
    "recall": Score("recall", "{:.1%}", "of the time a target had a track on it", True),
    "within": Score(
        "within cut-off", "{:.1%}", "of the time a target's own track was that near it", True
    ),
}


def spelled_out(text: str) -> str:
    """Users' text with control characters made visible, so that it cannot disturb what follows."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def scaled(value: float, unit: str) -> str:
    for factor, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ")):
        if abs(value) >= factor * 0.9995:
            return f"{value / factor:.3g} {prefix}{unit}"
    return f"{value:.3g} {unit}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def shown_scores(summary: dict[str, Any]) -> list[tuple[Score, str]]:
    """The main scores that this run has, each with its value as text."""
    accuracy, scores = summary["accuracy"], dict(SCORES)
    if cutoff := accuracy.get("cutoff"):
        scores["within"] = scores["within"]._replace(label=f"within {cutoff:,.4g} m")
    return [
        (score, score.form.format(accuracy[name]))
        for name, score in scores.items()
        if accuracy.get(name) is not None
    ]


def accuracy_line(summary: dict[str, Any]) -> str:
    parts = [f"{score.label} {value}" for score, value in shown_scores(summary)]
    had_truth = SCORES.keys() & summary["accuracy"].keys()
    lacking = "nothing to score" if had_truth else "no truth to compare with"
    return ", ".join(parts) or f"not scored, as there is {lacking}"


def learned_values(summary: dict[str, Any], most: int) -> list[tuple[str, str]]:
    """What the run learned from its log, as text. A list or table shows its first `most` items."""
    learned = summary.get("learned", {})  # absent from the folders of 0.1.0
    return [(name, _plain(value, most)) for name, value in learned.items() if value is not None]


def _plain(value: Any, most: int) -> str:
    if isinstance(value, dict | list):
        named = value.items() if isinstance(value, dict) else ((None, item) for item in value)
        items = [
            ("" if name is None else f"{name}: ") + _plain(item, most)
            for name, item in islice(named, most)
        ]
        more = f" and {len(value) - most:,} more" if len(value) > most else ""
        return f"[{', '.join(items)}{more}]"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value).lower() if isinstance(value, bool | None) else str(value)[:200]


def speed_line(summary: dict[str, Any]) -> str | None:
    """None unless Ray cost more than its hosts saved by working side by side."""
    run = summary["run"]
    if run["engine"] != "ray" or "critical_path_s" not in run:
        return None
    saved_s = run["compute_s"] - run["critical_path_s"]
    cost_s = run["startup_s"] + run["barriers"] * _BARRIER_S[run["barrier_transport"]]
    return "--engine inline is quicker for a run of this size" if saved_s < cost_s else None


def method_name(summary: dict[str, Any]) -> str:
    own = summary.get("protocol")
    return f"your own protocol ({own})" if own else str(summary["method"])


def radio_line(summary: dict[str, Any]) -> str:
    radio = summary["radio"]
    return (
        f"{radio['messages']:,} messages, {scaled(radio['bytes'], 'B')}, "
        f"{scaled(radio['energy_j'], 'J')}, {radio['dropped']:,} dropped; "
        f"the busiest neighbourhood is on the air {radio['busiest_airtime_share']:.1%} of the time"
    )


def channel_line(summary: dict[str, Any]) -> str | None:
    """None for the ideal radio."""
    radio = summary["radio"]
    if radio.get("mac") != "csma" or not radio["offered"]:
        return None
    parts = [f"{radio['delivered'] / radio['offered']:.1%} delivered"]
    if radio["latency_mean_s"] is not None:
        mean, slow = (scaled(radio[f"latency_{name}_s"], "s") for name in ("mean", "p95"))
        parts.append(f"a hop takes {mean}, and 95% take under {slow}")
    if causes := radio["dropped_by_cause"]:
        parts.append(f"the main cause of drops is {max(causes, key=causes.get)}")
    return "; ".join(parts)


def battery_line(summary: dict[str, Any]) -> str:
    radio = summary["radio"]
    if radio.get("mac") != "csma":
        return "the ideal radio's costs are a lower bound; radio.mac=csma gives life in days"
    if radio["lifetime_first_days"] is None:
        return "no sensor was on"
    first, median = (lifetime(radio[f"lifetime_{name}_days"]) for name in ("first", "median"))
    return (
        f"the first sensor ({radio['lifetime_first_node']}) dies after {first}, the median after "
        f"{median}; {radio['chip']} chip, {scaled(radio['battery_j'], 'J')}"
    )


def lifetime(days: float) -> str:
    if days >= 1:
        return f"{days:,.0f} days" if days >= 100 else f"{days:.3g} days"
    return f"{24 * days:.3g} hours" if 24 * days >= 1 else f"{86_400 * days:,.4g} s"


def verdict(summary: dict[str, Any]) -> str | None:
    """How well the network tracked, in one sentence. None if the run has no such score."""
    value = {score.label: text for score, text in shown_scores(summary)}
    if "identity" in value:
        return f"The network named the right target at {value['identity']} of crossings."
    if "detection" in value:
        travel = f", and drove {value['travel']} to do so" if "travel" in value else ""
        return f"The fleet had its targets in view in {value['detection']} of steps{travel}."
    if "right room" in value:
        return f"The network had each person in the right room {value['right room']} of the time."
    if "recall" in value and "RMSE" in value:
        return (
            f"The network tracked its targets {value['recall']} of the time, "
            f"with a typical error of {value['RMSE']}."
        )
    return "The network tracked none of its targets." if "recall" in value else None
