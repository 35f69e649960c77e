"""`dtn triage export`."""

from pathlib import Path

import click

from cli.context import Context, pass_context
from cli.file_io import writing
from cli.params import PATH
from dtnd.apps.triage import casualties

_BY_SUFFIX = {".csv": "csv", ".tsv": "csv", ".geojson": "geojson", ".json": "fhir"}
_SEPARATORS = {",": ",", ";": ";", "tab": "\t"}


@click.command()
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write it here, not to standard output.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "geojson", "fhir"], case_sensitive=False),
    help="Else by the file's ending: .csv, .geojson, or .json for FHIR.",
)
@click.option("--separator", type=click.Choice(list(_SEPARATORS)), help="For CSV; ; brings decimal commas with it.")
@click.option("--anonymous", is_flag=True, help="Leave out names and medical details.")
@pass_context
def export(context: Context, output: Path | None, form: str | None, separator: str | None, anonymous: bool) -> None:
    """Write the casualties for a spreadsheet, a map or a hospital: CSV, GeoJSON or FHIR R4.

    \b
    Examples:
      dtn triage export -o casualties.csv
      dtn triage export -o map.geojson --anonymous
      dtn triage export --format fhir > bundle.json
    """
    from dtnd.apps.exports.fhir import as_fhir
    from dtnd.apps.exports.rows import as_csv, as_geojson

    file = None if str(output) == "-" else output
    suffix = file.suffix.lower() if file else ".csv"
    if (form := form or _BY_SUFFIX.get(suffix)) is None:
        raise click.UsageError(f"the name {file} does not tell the format; add --format csv, geojson or fhir")
    if context.as_json and not file and form == "csv":
        raise click.UsageError("CSV is not JSON; add -o FILE, or use `dtn --json triage list`")
    found = casualties(context.client)
    if form == "csv":
        data = as_csv(found, anonymous, _SEPARATORS[separator or ("tab" if suffix == ".tsv" else ",")])
    else:
        data = {"geojson": as_geojson, "fhir": as_fhir}[form](found, anonymous)
    with writing(file, 0o666 if anonymous else 0o600) as target:
        target.write(data)
    if not anonymous and (sealed := sum(each.is_sealed for each in found)):
        context.note(f"{sealed} casualties have details that this node cannot read; a base can export them")
    if file:
        context.emit(
            {"exported": len(found), "format": form, "file": str(file)}, f"wrote {len(found)} casualties to {file}"
        )
