"""The default model: a linear autoencoder whose one latent is anchored to arousal.

Left alone, an autoencoder follows whatever varies most, which differs from cohort to cohort and
even from fold to fold. Here the latent must also predict a fixed sum of stress markers, so the
cohort adjusts the weights but cannot change what the axis means. No label is involved.
"""

from __future__ import annotations

from typing import Any

import torch
from pydantic import Field
from torch import nn

from hrvae.config import Config, Section
from hrvae.data.datamodule import Batch
from hrvae.models.base import Architecture, Network, Shape

# Mental stress speeds the heart, speeds breathing, and raises skin conductance.
MARKER_WEIGHTS = {
    "mean_hr_bpm": 1.0,
    "swings_per_min": 0.4,
    "hf_centre_hz": 0.4,
    "eda_level_us": 0.5,
    "scr_duration_s": 0.3,
    "eda_slope_us_per_s": 0.3,
}
FEATURES = tuple(MARKER_WEIGHTS)
INPUT_DEFAULTS = {"window": {"length": 60, "step": 15}, "scaling": "relative", "smoothing_s": 120}


class AnchoredOptions(Section):
    """`anchor` weighs predicting the markers' sum against reconstructing the inputs."""

    anchor: float = Field(default=2.0, ge=0)


class AnchoredAutoencoder(Network):
    weights: torch.Tensor

    def __init__(self, config: Config, shape: Shape) -> None:
        super().__init__(config)
        weights = torch.tensor([MARKER_WEIGHTS.get(name, 0.0) for name in shape.columns])
        self.register_buffer("weights", nn.functional.normalize(weights, dim=0))
        self.anchor = config.model["anchor"] if weights.any() else 0.0
        self.encoder: nn.Module = nn.Linear(shape.width, 1)
        self.decoder: nn.Module = nn.Linear(1, shape.width)

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self.encoder(x)

    def reconstruct(self, x: torch.Tensor) -> torch.Tensor:
        return self.decoder(self.encoder(x))

    def loss(self, z: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        reconstruction = (self.decoder(z) - x).square().sum(dim=1)
        return (reconstruction + self.anchor * (z[:, 0] - x @ self.weights).square()).mean()

    def training_step(self, batch: Batch, batch_idx: int) -> torch.Tensor:
        x, _ = batch
        loss = self.loss(self.encoder(x), x)
        self.record("train_loss", loss, len(x))
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        x, _ = batch
        self.record("val_loss", self.loss(self.encoder(x), x), len(x))

    def configure_optimizers(self) -> Any:
        # A rate that falls to zero lets the weights settle, however small the cohort.
        adam = super().configure_optimizers()
        return [adam], [
            torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.trainer.max_epochs or 1)
        ]


ARCHITECTURE = Architecture(
    summary="Linear autoencoder with one latent, anchored to markers of arousal",
    citation="The hrvae contributors (2026), hrvae",
    build=AnchoredAutoencoder,
    inputs="features",
    features=FEATURES,
    options=AnchoredOptions,
    defaults={
        **INPUT_DEFAULTS,
        "epochs": 60,
        "steady_percent": 6,
        "train": {"lr": 0.1, "batch_size": 1024},
        "cluster": {"method": "kmeans", "fit_on": "development"},
    },
)
