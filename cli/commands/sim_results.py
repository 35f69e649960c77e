"""The results of `dtn sim`, as a table and as CSV."""

import csv
import io
from collections.abc import Callable
from pathlib import Path

from cli.context import Columns, Row
from cli.file_io import writing
from dtnd.units import format_size


def _cell(key: str, form: str, scale: float = 1) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        mean, margin = row[key], row[f"{key}_ci"]
        return (
            "-" if mean is None else f"{mean * scale:{form}}" + ("" if margin is None else f" ±{margin * scale:{form}}")
        )

    return cell


def columns(swept: list[str], any_urgent: bool) -> Columns:
    def setting(key: str) -> Callable[[Row], object]:
        return lambda row: format_size(row[key]) if key == "size" else f"{row[key]:g}"

    def share(part: str, whole: str) -> Callable[[Row], str]:
        return lambda row: f"{round(row[part] / max(1, row[whole]), 4) * 100:.1f}"

    urgent = {
        "urgent %": share("urgent_delivered", "urgent_created"),
        "urgent bound %": share("urgent_deliverable", "urgent_created"),
        "urgent latency s": _cell("urgent_latency_median", ".1f"),
    }
    return {
        **{key.replace("_", " "): setting(key) for key in swept},
        "routing": lambda row: row["routing"],
        "delivered %": _cell("delivery", ".1f", 100),
        "bound %": share("deliverable", "created"),
        "median latency s": _cell("latency_median", ".1f"),
        "relays a message": _cell("relays_per_message", ".1f"),
        "joules a node": _cell("energy", ".0f"),
        **(urgent if any_urgent else {}),
    }


def write_csv(rows: list[Row], path: Path) -> None:
    table = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    table.writeheader()
    table.writerows(rows)
    with writing(path) as file:
        file.write(text.getvalue().encode())
