"""The supervised 1-D CNN of Jayasoniya et al., which slides over a vector of features."""

from __future__ import annotations

from typing import Any

import torch
from pydantic import Field
from torch import nn

from hrvae.config import Config, Section
from hrvae.data.datamodule import Batch
from hrvae.errors import HrvaeError
from hrvae.models.autoencoder import dense
from hrvae.models.base import Architecture, Network, Shape
from hrvae.physio.hrv import HRV_FEATURES
from hrvae.recording import FloatArray

KERNEL = 3
# Lightning's cost per step is several times that of an update this small.
UPDATES_PER_STEP = 64
# Two unpadded convolutions of 3 with a pool of 2 between them.
NARROWEST_INPUT = 8


class CnnOptions(Section):
    dropout: float = Field(default=0.2, ge=0, lt=1)


class FeatureCnn(nn.Module):
    """The paper's layers. At this size, convolutions are faster as matrix products."""

    def __init__(self, n_classes: int, dropout: float) -> None:
        super().__init__()
        self.first = dense(1, 64, taps=KERNEL)
        self.dropout = nn.Dropout(dropout)
        self.second = dense(64, 128, taps=KERNEL)
        self.penultimate = dense(128, 64)
        self.head = dense(64, n_classes)

    def body(self, x: torch.Tensor) -> torch.Tensor:
        x = self.first(x.unfold(1, KERNEL, 1)).relu()
        x = self.dropout(torch.maximum(x[:, :-1:2], x[:, 1::2]))
        x = self.second(x.unfold(1, KERNEL, 1).flatten(2)).relu()
        return self.penultimate(x.mean(dim=1)).relu()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(self.body(x))


class CnnClassifier(Network):
    def __init__(self, config: Config, shape: Shape) -> None:
        super().__init__(config)
        if shape.width < NARROWEST_INPUT:
            raise HrvaeError(
                f"cnn needs at least {NARROWEST_INPUT} features and got {shape.width}. "
                "Raise `select`, or give more `features`."
            )
        self.net = FeatureCnn(shape.n_classes, CnnOptions.model_validate(config.model).dropout)
        self.automatic_optimization = False

    @property
    def rows_per_step(self) -> int:
        return UPDATES_PER_STEP * self.settings.batch_size

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self.net.body(x)

    def probabilities(self, x: FloatArray) -> FloatArray:
        return self.infer(lambda rows: self.net(rows).softmax(dim=1), x)

    def configure_optimizers(self) -> Any:
        fused = self.settings.accelerator == "cpu"
        return torch.optim.Adam(self.parameters(), lr=self.settings.lr, fused=fused)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        optimizer: Any = self.optimizers()
        total = torch.zeros((), device=self.device)
        for x, y in zip(*(part.split(self.settings.batch_size) for part in batch), strict=True):
            loss = nn.functional.cross_entropy(self.net(x), y)
            optimizer.zero_grad()
            self.manual_backward(loss)
            optimizer.step()
            total += loss.detach() * len(x)
        self.record("train_loss", total / len(batch[0]), len(batch[0]))

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        x, y = batch
        self.record("val_loss", nn.functional.cross_entropy(self.net(x), y), len(x))


ARCHITECTURE = Architecture(
    summary="Supervised 1-D CNN on the 15 best HRV features",
    citation="Jayasoniya et al., Multi-Class Stress Detection Through Heart Rate Variability "
    "Using Deep Learning",
    build=CnnClassifier,
    inputs="features",
    features=HRV_FEATURES,
    options=CnnOptions,
    supervised=True,
    defaults={
        "scaling": "minmax",
        "select": 15,
        "classes": "all",
        "train": {"batch_size": 32, "patience": 5},
    },
)
