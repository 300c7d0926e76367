"""A run's outcome in plain words, for the terminal and the report."""

from typing import Any

_ACCURACY = {
    "identity": "identity {:.1%}",
    "link": "link {:.1%}",
    "detection_rate": "detected in {:.2%} of steps",
    "travel_m": "travel {:,.0f} m",
    "gospa": "GOSPA {:.3g} m",
    "idf1": "IDF1 {:.3f}",
    "rmse": "RMSE {:.3g} m",
    "recall": "recall {:.1%}",
}


def scaled(value: float, unit: str) -> str:
    for factor, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ")):
        if abs(value) >= factor * 0.9995:
            return f"{value / factor:.3g} {prefix}{unit}"
    return f"{value:.3g} {unit}"


def accuracy_line(summary: dict[str, Any]) -> str:
    accuracy = summary["accuracy"]
    parts = [
        form.format(accuracy[name])
        for name, form in _ACCURACY.items()
        if accuracy.get(name) is not None
    ]
    return ", ".join(parts) or "not scored, as there is no truth to compare with"


def radio_line(summary: dict[str, Any]) -> str:
    radio = summary["radio"]
    return (
        f"{radio['messages']:,} messages, {scaled(radio['bytes'], 'B')}, "
        f"{scaled(radio['energy_j'], 'J')}, {radio['dropped']:,} dropped; "
        f"the busiest neighbourhood is on the air {radio['busiest_airtime_share']:.1%} of the time"
    )
