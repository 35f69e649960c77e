"""The pretrained ResNet-50, run with NumPy.

One photo is 53 convolutions, each a single matrix product. A deep-learning framework would do the same work, but takes
gigabytes of a Raspberry Pi's card. Pictures are held as height, width, channel.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image
from safetensors.numpy import load_file

Array = NDArray[np.float32]
SIDE = 224
FEATURES = 2048
_BLOCKS_BY_STAGE = (3, 4, 6, 3)
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)
_BATCH_NORM_EPSILON = 1e-5


def _windows(picture: Array, size: int, stride: int) -> Array:
    edge = size // 2
    padded = np.pad(picture, ((edge, edge), (edge, edge), (0, 0))) if edge else picture
    return sliding_window_view(padded, (size, size), axis=(0, 1))[::stride, ::stride]


def _relu(values: Array) -> Array:
    return np.maximum(values, 0, out=values)


class _Convolution:
    """With its batch normalisation folded in."""

    def __init__(self, weights: dict[str, Array], name: str, stride: int = 1) -> None:
        kernel = weights.pop(f"{name}.convolution.weight")
        gain, bias, mean, variance = (
            weights[f"{name}.normalization.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
        )
        scale = gain / np.sqrt(variance + _BATCH_NORM_EPSILON)
        self._size, self._stride = kernel.shape[-1], stride
        self._matrix = (kernel.reshape(len(kernel), -1) * scale[:, None]).T
        self._offset = bias - mean * scale

    def __call__(self, picture: Array) -> Array:
        windows = _windows(picture, self._size, self._stride)
        height, width = windows.shape[:2]
        result: Array = windows.reshape(height * width, -1) @ self._matrix + self._offset
        return result.reshape(height, width, -1)


class _Block:
    def __init__(self, weights: dict[str, Array], stage: int, index: int) -> None:
        name, stride = f"resnet.encoder.stages.{stage}.layers.{index}", 2 if stage and not index else 1
        self._shortcut = None if index else _Convolution(weights, f"{name}.shortcut", stride)
        self._narrow = _Convolution(weights, f"{name}.layer.0")
        self._middle = _Convolution(weights, f"{name}.layer.1", stride)
        self._widen = _Convolution(weights, f"{name}.layer.2")

    def __call__(self, picture: Array) -> Array:
        change = self._widen(_relu(self._middle(_relu(self._narrow(picture)))))
        return _relu(change + (self._shortcut(picture) if self._shortcut else picture))


@dataclass(frozen=True, slots=True)
class Sight:
    """What the network makes of one photo."""

    features: Array
    probabilities: Array
    """One for each of `ResNet.labels`."""


class ResNet:
    def __init__(self, folder: Path) -> None:
        names = json.loads((folder / "config.json").read_bytes())["id2label"]
        self.labels: list[str] = [names[str(number)].partition(",")[0] for number in range(len(names))]
        weights = load_file(folder / "model.safetensors")
        self._stem = _Convolution(weights, "resnet.embedder.embedder", 2)
        self._blocks = [
            _Block(weights, stage, index) for stage, count in enumerate(_BLOCKS_BY_STAGE) for index in range(count)
        ]
        self._head, self._head_bias = weights["classifier.1.weight"], weights["classifier.1.bias"]

    def see(self, photo: Image.Image) -> Sight:
        # Squeezed and not cropped, since the fire may well be at the edge.
        pixels = np.asarray(photo.convert("RGB").resize((SIDE, SIDE), Image.Resampling.BICUBIC), np.float32)
        picture = _relu(self._stem(((pixels / 255 - _MEAN) / _DEVIATION).astype(np.float32)))
        picture = _windows(picture, 3, 2).max(axis=(3, 4))
        for block in self._blocks:
            picture = block(picture)
        features = picture.mean(axis=(0, 1))
        logits = self._head @ features + self._head_bias
        odds = np.exp(logits - logits.max())
        return Sight(features, odds / odds.sum())
