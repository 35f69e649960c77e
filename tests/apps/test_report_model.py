"""The real pretrained model. The pictures are drawn, so these tests check the workings and say nothing of accuracy."""

import random
import shutil

import numpy as np
import pytest
from PIL import Image, ImageDraw

from dtnd.apps.incidents import actions, model, training
from dtnd.apps.incidents.desks import Kind, ReportError
from dtnd.apps.incidents.dispatch import Dispatcher
from dtnd.apps.incidents.kinds import _LABELS
from dtnd.apps.incidents.photos import Photo
from dtnd.apps.incidents.resnet import Sight
from tests.support import dtn, failure, rows


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Idle BLAS threads spin, which slows the tests that run beside these."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("model")
    try:
        model.download(home)
    except ReportError as error:
        if "could not be downloaded" not in str(error):
            raise
        pytest.skip(str(error))
    yield home
    shutil.rmtree(home)


def drawing(name, seed):
    chance, image = random.Random(f"{name}{seed}"), Image.new("RGB", (200, 200), "white")
    pen = ImageDraw.Draw(image)
    for _ in range(25):
        x, y = chance.randrange(180), chance.randrange(180)
        if "accident" in name:
            pen.rectangle((x, y, x + 25, y + 25), outline="black", width=3)
        if "fire" in name:
            pen.ellipse((y, x, y + 25, x + 25), fill="orange")
        if "injury" in name:
            pen.line((x, 0, y, 200), fill="red", width=2)
        if "none" in name:
            pen.text((x, y), "calm", fill="blue")
    return image


def test_the_network_gives_what_the_reference_implementation_gives(home):
    bands = Image.linear_gradient("L"), Image.radial_gradient("L")
    image = Image.merge("RGB", [*bands, Image.effect_mandelbrot((256, 256), (-2, -1.5, 1, 1.5), 50)])
    network = model.Model(home).network
    got = dict(zip(network.labels, network.see(image).probabilities, strict=True))
    # From transformers' ResNetForImageClassification, on the same pixels.
    assert [got["spotlight"], got["torch"], got["jellyfish"]] == pytest.approx([0.16243, 0.03350, 0.01621], abs=2e-4)
    assert {name for names in _LABELS.values() for name in names} <= set(network.labels)


def test_a_base_suggests_the_kinds_that_it_was_trained_on(home, fleet, tmp_path):
    (base,) = fleet.open("hq --base")
    rows(base.dtn("--json", "report", "download", "--from", model.model_folder(home)))
    for name, count in {"accident": 8, "fire": 6, "injury": 8, "none": 4, "accident+fire": 4}.items():
        (folder := tmp_path / "photos" / name.title()).mkdir(parents=True)
        (folder / "Thumbs.db").touch()
        for seed in range(count):
            drawing(name, seed).save(folder / f"{seed}.png")
        shutil.copy(folder / "0.png", folder / "0 copy.png")
    measures = rows(dtn("--home", base.home, "--json", "report", "train", tmp_path / "photos"))
    assert [(each["positives"] + each["negatives"], each["sensitivity"]) for each in measures] == [(8, 1)] * 3

    both = actions.send(base.client, Photo(drawing("accident+fire", 99), None, None), None)
    chosen = actions.send(base.client, Photo(drawing("injury", 99), None, None), None, [Kind.FIRE])
    broken = base.client.publish({"type": "incident", "v": "1"}, b"\nno photo", to="base")
    dispatcher = Dispatcher(base.home, print)
    assert {each.id: list(each.desks) for each in dispatcher.step(base.client)} == {
        both.id: ["police", "fire"],
        chosen.id: ["fire", "ambulance"],
        broken.id: ["police", "fire", "ambulance"],
    }
    assert dispatcher.step(base.client) == []
    shutil.rmtree(model.model_folder(base.home))


def test_labels_that_mean_nothing_measure_as_chance():
    noise = np.random.default_rng(1).random((400, 2048), np.float32)
    examples = [training.Example(frozenset([list(Kind)[at % 3]]), Sight(each, each)) for at, each in enumerate(noise)]
    kinds, held_out = training.train(examples)

    def balanced(measures):
        return np.mean([each.found / each.positives + each.rejected / each.negatives for each in measures]) / 2

    assert balanced(held_out) < 0.6 < balanced(training.measure(kinds, examples))


def test_folders_that_cannot_be_trained_on_are_refused(tmp_path):
    with pytest.raises(ReportError, match="no labelled photos"):
        training.find_photos(tmp_path)
    (tmp_path / "flood").mkdir()
    with pytest.raises(ReportError, match="flood is not named for a kind"):
        training.find_photos(tmp_path)
    with pytest.raises(ReportError, match="0 of 20 different photos show accident"):
        training.check_enough([frozenset([Kind.FIRE])] * 20)


def test_a_damaged_copy_of_the_model_is_not_installed(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    assert "damaged" in failure(dtn("--home", tmp_path, "report", "download", "--from", tmp_path))
    assert "dtn report download" in failure(dtn("--home", tmp_path, "report", "classify", "any.jpg"))
