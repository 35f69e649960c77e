"""The image model's files in a node's home: fetching them ahead of time, and loading them with no network."""

import hashlib
import importlib.util
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dtnd.apps.common import formats
from dtnd.apps.incidents.desks import Kind, ReportError, Suggestion

if TYPE_CHECKING:
    from PIL.Image import Image

    from dtnd.apps.incidents.kinds import Kinds

NAME = "microsoft/resnet-50"
_REVISION = "34c2154c194f829b11125337b98c8f5f9965ff19"
_SHA256 = {
    "config.json": "a1be0f56d516d0b55f9844ce0fbfe5fb359195cba6c6c102d41ae6c202c84d5e",
    "model.safetensors": "9c6061af1f450bb0847e529fd742aa5066017be379c71bbf5546b198e5b13a1e",
}


def model_folder(home: Path) -> Path:
    return formats.app_file(home, "incidents", "model")


def kinds_file(home: Path) -> Path:
    return formats.app_file(home, "incidents", "kinds.json")


def _need_extra() -> None:
    if not all(map(importlib.util.find_spec, ("numpy", "safetensors", "huggingface_hub"))):
        raise ReportError("the image model needs the vision extra; run `pip install '.[vision]'` in dtnd's folder")


def _is_whole(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == _SHA256[path.name]


def _fetch(name: str, into: Path) -> None:
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(NAME, name, revision=_REVISION, local_dir=into)
    except Exception as error:  # The hub's client raises those of whichever HTTP library it uses.
        cause = str(error).strip().partition("\n")[0][:120]
        raise ReportError(
            f"{NAME} could not be downloaded ({cause}); try where there is internet, or copy it with --from FOLDER"
        ) from None


def download(home: Path, source: Path | None = None) -> Path:
    """From Hugging Face, or from a folder that has the files. What is there and whole already is left."""
    _need_extra()
    folder = model_folder(home)
    folder.mkdir(parents=True, exist_ok=True)
    for name in (name for name in _SHA256 if not _is_whole(folder / name)):
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            draft = Path(drafts, name)
            if source:
                shutil.copyfile(source / name, draft)
            else:
                _fetch(name, draft.parent)
            if not _is_whole(draft):
                raise ReportError(f"{(source or Path()) / name} is damaged, or not that of {NAME}; fetch it again")
            draft.replace(folder / name)
    return folder


def save_kinds(path: Path, kinds: "Kinds") -> None:
    assert kinds.centre is not None
    fitted = {kind: {"threshold": kinds.thresholds[kind], "vector": kinds.vectors[kind].tolist()} for kind in Kind}
    formats.save(path, {"model": _SHA256["model.safetensors"], "centre": kinds.centre.tolist(), "kinds": fitted})


def read_kinds(path: Path) -> "Kinds":
    import numpy as np

    from dtnd.apps.incidents.kinds import Kinds
    from dtnd.apps.incidents.resnet import FEATURES, Array

    def numbers(given: Any, count: int) -> Array:
        # Directions and thresholds of cosines lie well within this, and NaN does not.
        if len(given) != count or not all(abs(each) <= 2 for each in given):
            raise ValueError
        return np.array(given, np.float32)

    try:
        formats.refuse_newer(path)
        saved = formats.load(path) or {}
        if saved["model"] != _SHA256["model.safetensors"]:
            raise ValueError
        return Kinds(
            {kind: numbers(saved["kinds"][kind]["vector"], FEATURES) for kind in Kind},
            {kind: float(numbers([saved["kinds"][kind]["threshold"]], 1)[0]) for kind in Kind},
            numbers(saved["centre"], FEATURES),
        )
    except formats.NewerFormatError as error:
        raise ReportError(str(error)) from None
    except (ValueError, KeyError, TypeError):
        raise ReportError(f"{path} is damaged, or made for another model; delete it, or train again") from None


class Model:
    def __init__(self, home: Path) -> None:
        _need_extra()
        from safetensors import SafetensorError

        from dtnd.apps.incidents.kinds import Kinds
        from dtnd.apps.incidents.resnet import ResNet

        try:
            self.network = ResNet(model_folder(home))
        except (FileNotFoundError, ValueError, KeyError, SafetensorError):
            raise ReportError("the image model is missing or damaged; run `dtn report download`") from None
        self._untrained = Kinds.untrained(self.network.labels)
        self._trained = kinds_file(home)

    def kinds(self) -> "Kinds":
        # Read each time, so that training takes effect at a base that is running.
        return read_kinds(self._trained) if self._trained.exists() else self._untrained

    def suggest(self, photo: "Image") -> Suggestion:
        return self.kinds().suggest(self.network.see(photo))
