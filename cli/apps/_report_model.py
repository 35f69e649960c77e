"""The commands of `dtn report` that concern the image model. None needs a daemon."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from cli.context import Columns, Context, Failure, Row, pass_context
from cli.file_io import reading
from cli.params import PATH
from dtnd.apps.incidents import model
from dtnd.apps.incidents.desks import Kind, ReportError, first_desks
from dtnd.apps.incidents.photos import LARGEST_FILE, Photo, read_photo
from dtnd.home import find_home


def photo_in(path: Path) -> Photo:
    with reading(path) as (file, _):
        try:
            return read_photo(file.read(LARGEST_FILE + 1))
        except ReportError as error:
            raise Failure(f"{path}: {error}") from None


@click.command()
@click.option("--from", "source", type=PATH, metavar="FOLDER", help="Copy it from here, as from a USB stick.")
@pass_context
def download(context: Context, source: Path | None) -> None:
    """Fetch the image model (102 MB) while there is internet. Only bases need it.

    \b
    Examples:
      dtn report download
      dtn report download --from /media/stick/model
    """
    folder = model.download(find_home(context.home), source)
    context.emit({"model": model.NAME, "folder": str(folder)}, f"{model.NAME} is ready in {folder}")


SUGGESTIONS: Columns = {
    "photo": lambda row: row["photo"],
    "suggested": lambda row: row["suggestion"],
    **{kind: (lambda row, kind=kind: f"{row['scores'][kind]:.2f}") for kind in Kind},
    "desks": lambda row: ", ".join(row["desks"]),
}


@click.command()
@click.argument("photos", type=PATH, nargs=-1, required=True, metavar="PHOTO...")
@pass_context
def classify(context: Context, photos: tuple[Path, ...]) -> None:
    """Show what the model would suggest, and send nothing.

    \b
    Example:
      dtn report classify smoke.jpg
    """
    loaded = model.Model(find_home(context.home))

    def rows() -> Iterator[Row]:
        for path in photos:
            suggestion = loaded.suggest(photo_in(path).image)
            yield {
                "photo": str(path),
                "suggested": sorted(suggestion.kinds),
                "suggestion": str(suggestion),
                "sure": suggestion.sure,
                "scores": suggestion.scores,
                "desks": sorted(first_desks(frozenset(), suggestion)),
            }

    context.table(rows(), SUGGESTIONS, "")


def _share(part: int, whole: int) -> str:
    return f"{100 * part // whole}% ({part} of {whole})" if whole else ""


MEASURES: Columns = {
    "kind": lambda row: row["kind"],
    "threshold": lambda row: f"{row['threshold']:.3f}",
    "sensitivity": lambda row: _share(row["found"], row["positives"]),
    "specificity": lambda row: _share(row["rejected"], row["negatives"]),
    "reaches its desk": lambda row: _share(row["reached_desk"], row["positives"]),
}


@click.command()
@click.argument("folder", type=PATH)
@click.option("--check", is_flag=True, help="Fit nothing: measure the kinds in use on all of these photos.")
@pass_context
def train(context: Context, folder: Path, check: bool) -> None:
    """Fit the kinds and thresholds to your own photos, and measure them on a quarter that is held out.

    FOLDER has folders named accident, fire, injury and none, or such as accident+fire.

    \b
    Examples:
      dtn report train photos
      dtn report train newer-photos --check
    """
    home = find_home(context.home)
    loaded = model.Model(home)
    from dtnd.apps.incidents import training

    labelled = training.find_photos(folder)
    if not check:
        training.check_enough(list(labelled.values()))
    context.note(f"looking at {len(labelled)} different photos")
    examples = [training.Example(kinds, loaded.network.see(photo_in(path).image)) for path, kinds in labelled.items()]
    if check:
        measures = training.measure(loaded.kinds(), examples)
    else:
        kinds, measures = training.train(examples)
        model.save_kinds(model.kinds_file(home), kinds)
        held_out = measures[0].positives + measures[0].negatives
        context.note(f"fitted on {len(examples) - held_out}, measured on {held_out}, saved as {model.kinds_file(home)}")
    rows = (
        asdict(each)
        | {"sensitivity": each.found / each.positives if each.positives else None}
        | {"specificity": each.rejected / each.negatives if each.negatives else None}
        for each in measures
    )
    context.table(rows, MEASURES, "")
