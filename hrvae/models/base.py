"""What every architecture offers to the fold runner."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
import torch
from lightning import LightningModule
from torchmetrics import MeanMetric

from hrvae.config import Config, Section
from hrvae.data.datamodule import Rows
from hrvae.recording import FloatArray

Arrays = dict[str, np.ndarray]

INFERENCE_ROWS = 8192


@dataclass(frozen=True)
class Shape:
    """What a model must know of the data before it is built."""

    columns: tuple[str, ...]
    n_classes: int = 2

    @property
    def width(self) -> int:
        return len(self.columns)


class Model(Protocol):
    """A fitted model: it maps scaled windows to a latent space and is stored as plain arrays."""

    def latent(self, x: FloatArray) -> FloatArray: ...

    def arrays(self) -> Arrays: ...

    def restore(self, arrays: Arrays) -> None: ...


@runtime_checkable
class Classifier(Protocol):
    """A supervised model. Column `k` of its result is the probability of class `k`."""

    def probabilities(self, x: FloatArray) -> FloatArray: ...


class Network(LightningModule):
    """A model trained by Lightning. It logs `train_loss` and `val_loss` once per epoch."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.settings = config.train
        # A diverged run must show its NaN, which the default strategy drops. "disable" would keep
        # it, but ignores the weights.
        self.train_loss = MeanMetric(nan_strategy=math.nan)
        self.val_loss = MeanMetric(nan_strategy=math.nan)

    @property
    def rows_per_step(self) -> int:
        """Rows per `training_step`. A multiple of the batch size means several updates in one."""
        return self.settings.batch_size

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def prepare(self, train: Rows) -> None:
        """Set up whatever depends on the training rows, before the first epoch."""

    def prototypes(self) -> FloatArray | None:
        """Latent points to cluster in place of the windows' own, if the model has such."""
        return None

    def figures(self, x: FloatArray) -> Arrays:
        """What the report draws for this model, given a few held-out rows."""
        if reconstruct := getattr(self, "reconstruct", None):
            return {"original": x, "reconstructed": self.infer(reconstruct, x)}
        return {}

    def record(self, name: str, loss: torch.Tensor, rows: int) -> None:
        """Add a mean loss over `rows` windows to the epoch's mean."""
        mean = getattr(self, name)
        mean.update(loss.detach(), rows)
        self.log(name, mean, on_step=False, on_epoch=True, batch_size=rows, metric_attribute=name)

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam(self.parameters(), lr=self.settings.lr)

    def latent(self, x: FloatArray) -> FloatArray:
        return self.infer(self.encode, x)

    def infer(self, function: Callable[[torch.Tensor], torch.Tensor], x: FloatArray) -> FloatArray:
        """Apply `function` to an array in evaluation mode, in slices that bound the memory."""
        was_training = self.training
        if was_training:
            self.eval()
        with torch.no_grad():
            rows = torch.as_tensor(x).to(self.dtype).split(INFERENCE_ROWS)
            parts = [function(part.to(self.device)).cpu() for part in rows]
        if was_training:
            self.train()
        return torch.cat(parts).double().numpy()

    def arrays(self) -> Arrays:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.as_tensor(value) for name, value in arrays.items()})
        self.eval()


@dataclass(frozen=True)
class Architecture:
    """One value of `--arch`: how to build the model, what it reads, and its default settings.

    `options` validates the config's `model` section. `defaults` override those of `Config`.
    `features` are its inputs unless the config names others; without any it reads raw beats.
    """

    summary: str
    citation: str
    build: Callable[[Config, Shape], Model]
    inputs: Literal["beats", "features"]
    features: tuple[str, ...] = ()
    options: type[Section] = Section
    supervised: bool = False
    online: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
