"""The supervised 1-D CNN of Jayasoniya et al., which slides over a vector of features."""

from __future__ import annotations

import torch
from pydantic import Field
from torch import nn

from hrvae.config import Config, Section
from hrvae.data.datamodule import Batch
from hrvae.errors import HrvaeError
from hrvae.models.base import Architecture, Network, Shape
from hrvae.physio.hrv import HRV_FEATURES
from hrvae.recording import FloatArray

# Two unpadded convolutions of 3 with a pool of 2 between them.
NARROWEST_INPUT = 8


class CnnOptions(Section):
    dropout: float = Field(default=0.2, ge=0, lt=1)


class FeatureCnn(nn.Module):
    """The paper's layers. `body` ends with the 64 penultimate units."""

    def __init__(self, n_classes: int, dropout: float) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Unflatten(1, (1, -1)),
            nn.Conv1d(1, 64, 3),
            nn.ReLU(),
            nn.MaxPool1d(2),
            nn.Dropout(dropout),
            nn.Conv1d(64, 128, 3),
            nn.ReLU(),
            nn.AdaptiveAvgPool1d(1),
            nn.Flatten(),
            nn.Linear(128, 64),
            nn.ReLU(),
        )
        self.head = nn.Linear(64, n_classes)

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

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self.net.body(x)

    def probabilities(self, x: FloatArray) -> FloatArray:
        return self.infer(lambda rows: self.net(rows).softmax(dim=1), x)

    def training_step(self, batch: Batch, batch_idx: int) -> torch.Tensor:
        return self._loss("train_loss", batch)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._loss("val_loss", batch)

    def _loss(self, name: str, batch: Batch) -> torch.Tensor:
        x, y = batch
        loss = nn.functional.cross_entropy(self.net(x), y)
        self.record(name, loss, len(x))
        return loss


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
