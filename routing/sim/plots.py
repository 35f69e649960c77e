"""Plots of a study. This needs matplotlib, from the `plots` extra."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

PANELS = {
    "delivery": ("Delivered, %", 100),
    "latency_median": ("Median latency, s", 1),
    "relays_per_message": ("Relays a message", 1),
    "energy": ("Energy a node, J", 1),
}
FORMATS = (".png", ".svg", ".pdf")


def _scaled(rows: Sequence[Mapping[str, Any]], key: str, scale: float) -> list[float]:
    return [float("nan") if row[key] is None else row[key] * scale for row in rows]


def draw(rows: Sequence[Mapping[str, Any]], swept: str | None, path: Path) -> None:
    """A line for each router against the swept setting, or with none, a bar for each."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    routers = list(dict.fromkeys(row["routing"] for row in rows))
    for axes, (key, (label, scale)) in zip(figure.subplots(2, 2).flat, PANELS.items(), strict=True):
        for index, name in enumerate(routers):
            own = [row for row in rows if row["routing"] == name]
            values, margins, colour = _scaled(own, key, scale), _scaled(own, f"{key}_ci", scale), f"C{index}"
            if swept:
                places = [row[swept] for row in own]
                axes.errorbar(
                    places, values, margins, label=name, color=colour, marker="osD^vP*X"[index % 8], capsize=2
                )
            else:
                axes.barh([name], values, xerr=margins, color=colour)
        axes.set_title(label)
        axes.grid(alpha=0.3)
        if swept:
            axes.set_xlabel(swept.replace("_", " "))
            axes.set_ylim(bottom=0)
            if max(row[swept] for row in rows) > 30 * min(row[swept] for row in rows) > 0:
                axes.set_xscale("log")
        else:
            axes.invert_yaxis()
    if swept:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=80)
