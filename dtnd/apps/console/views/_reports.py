"""A report from a form, for the wizard and for a tag's page."""

from dataclasses import replace

from dtnd.apps.console import Page
from dtnd.apps.triage import Casualty, photos
from dtnd.apps.triage.findings import FINDINGS, parse_age
from dtnd.apps.triage.report import Report, parse_text

VITALS = {"breaths": "Breaths/min", "heart_rate": "Pulse/min", "systolic": "Systolic mmHg", "gcs": "GCS"}


def with_details(page: Page, report: Report) -> Report:
    vitals = {}
    for name, label in VITALS.items():
        try:
            if (value := page.parsed(f"vital-{name}", FINDINGS[name].parse)) is not None:
                vitals[name] = value
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
    years = page.parsed("years", parse_age)
    return replace(
        report,
        findings={**report.findings, **vitals},
        name=page.parsed("name", parse_text),
        age=report.age if years is None else years,
        injuries=parse_text(page.text("injuries")).splitlines(),
        medication=parse_text(page.text("medication")).splitlines(),
        notes=page.parsed("notes", parse_text),
    )


async def read_photo(page: Page) -> bytes | None:
    if photo := await page.upload("photo"):
        photos.media_type(photo)
    return photo


async def publish(page: Page, report: Report, known: Casualty | None, photo: bytes | None) -> None:
    if report != Report(report.tag):
        await page.console.publish(report.draft(known))
    if photo:
        attributes = photos.photo_attributes(report.tag)
        await page.console.run(lambda client: client.publish(attributes, photo, **photos.photo_options()))
