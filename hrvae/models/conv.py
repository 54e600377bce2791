"""The convolutional autoencoder of Oskooei et al. (2019), section 4.2."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import nn

from hrvae.config import Config
from hrvae.models.autoencoder import (
    CITATION,
    DEFAULTS,
    Autoencoder,
    AutoencoderOptions,
    EncoderDecoder,
    dense,
)
from hrvae.models.base import Architecture, Shape
from hrvae.models.kernels.conv import kernels
from hrvae.models.kernels.module import autoencoder

FIRST_POOL = 3


class ConvOptions(AutoencoderOptions):
    """`channels` are the widths of the encoder's three inner layers, then the decoder's.

    The paper gives only their total of 710 weights. `ends` is the activation of the bottleneck
    and the output: its ReLU can die there, and cannot reproduce a negative z-score.
    """

    channels: tuple[
        PositiveInt, PositiveInt, PositiveInt, PositiveInt, PositiveInt, PositiveInt
    ] = (4, 12, 6, 10, 8, 12)
    ends: Literal["linear", "relu"] = "linear"


class ConvNet(EncoderDecoder):
    """Four convolutions of kernel 2 on each side of a one-channel bottleneck.

    The latent values are the bottleneck's positions. For 30 beats and two of them, the pools
    are 3 and 5 wide; for other sizes they adapt, and the number of weights stays the same.
    """

    def __init__(self, width: int, options: ConvOptions) -> None:
        super().__init__()
        middle = max(math.ceil(width / FIRST_POOL), options.latent)
        self.lengths = (width, width, middle, options.latent)
        self.relu_ends = options.ends == "relu"
        self.encoder = _convolutions(options.channels[:3])
        self.decoder = _convolutions(options.channels[3:])

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        x = x.unsqueeze(2)
        for layer, length in zip(self.encoder, self.lengths, strict=True):
            x = self._convolve(layer, _max_pool(x, length), end=layer is self.encoder[-1])
        return x.squeeze(2)

    def decode(self, z: torch.Tensor) -> torch.Tensor:
        x = z.unsqueeze(2)
        for layer, length in zip(self.decoder, self.lengths[::-1], strict=True):
            x = self._convolve(layer, _upsample(x, length), end=layer is self.decoder[-1])
        return x.squeeze(2)

    def _convolve(self, layer: nn.Module, x: torch.Tensor, end: bool) -> torch.Tensor:
        """Keras's "same" convolution on (rows, positions, channels), as one matrix product."""
        following = nn.functional.pad(x[:, 1:], (0, 0, 0, 1))
        y = layer(torch.cat([x, following], dim=2))
        return y if end and not self.relu_ends else y.relu()


def _convolutions(inner: tuple[int, ...]) -> nn.ModuleList:
    return nn.ModuleList(dense(a, b, taps=2) for a, b in pairwise((1, *inner, 1)))


def _max_pool(x: torch.Tensor, length: int) -> torch.Tensor:
    return x if x.shape[1] == length else nn.functional.adaptive_max_pool1d(x.mT, length).mT


def _upsample(x: torch.Tensor, length: int) -> torch.Tensor:
    if x.shape[1] == length:
        return x
    return x.index_select(1, torch.arange(length, device=x.device) * x.shape[1] // length)


def build(config: Config, shape: Shape) -> Autoencoder:
    options = ConvOptions.model_validate(config.model)
    net = ConvNet(shape.width, options)
    return autoencoder(config, net, options.loss, kernels(net.lengths, net.relu_ends))


ARCHITECTURE = Architecture(
    summary="Convolutional autoencoder on raw beats (710 weights)",
    citation=CITATION,
    build=build,
    inputs="beats",
    options=ConvOptions,
    defaults=DEFAULTS,
)
