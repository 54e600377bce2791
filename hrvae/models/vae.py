"""The default model: a denoising variational autoencoder on a person's relative markers."""

from __future__ import annotations

import torch
from pydantic import Field
from torch import nn

from hrvae.config import Config, Section
from hrvae.data.datamodule import Batch
from hrvae.models.base import Architecture, Network, Shape

FEATURES = ("mean_hr_bpm", "sdnn_ms", "scr_duration_s", "eda_level_us")
INPUT_DEFAULTS = {"window": {"length": 60, "step": 20}, "scaling": "person-log", "smoothing_s": 120}


class VaeOptions(Section):
    latent: int = Field(default=1, ge=1)
    hidden: int = Field(default=16, ge=1)


class Vae(Network):
    def __init__(self, config: Config, shape: Shape) -> None:
        super().__init__(config)
        o = VaeOptions.model_validate(config.model)
        self.enc = nn.Linear(shape.width, o.latent)
        self.dec = nn.Linear(o.latent, shape.width)

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self.enc(x)

    def training_step(self, batch: Batch, batch_idx: int) -> torch.Tensor:
        loss = ((self.dec(self.enc(batch[0])) - batch[0]) ** 2).mean()
        self.record("train_loss", loss, len(batch[0]))
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.record("val_loss", ((self.dec(self.enc(batch[0])) - batch[0]) ** 2).mean(), 1)


ARCHITECTURE = Architecture(
    summary="",
    citation="",
    build=Vae,
    inputs="features",
    features=FEATURES,
    options=VaeOptions,
    defaults={**INPUT_DEFAULTS, "train": {"lr": 0.02}, "epochs": 20},
)
