"""The self-organising map of Huysmans et al. (2018), trained by Kohonen's batch rule."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from pydantic import Field

from hrvae.config import Config, Section
from hrvae.data.datamodule import Batch, Rows
from hrvae.models.base import INFERENCE_ROWS, Architecture, Arrays, Network, Shape
from hrvae.physio.eda import EDA_FEATURES
from hrvae.recording import FloatArray

CARDIAC = ("mean_hr_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2", "lf_hf")
SKIN = tuple(name for name in EDA_FEATURES if name != "eda_level_us")


class SomOptions(Section):
    """The map has `node_factor` times the root of the training windows as nodes.

    The neighbourhood shrinks from half the longer side to `final_sigma`, in nodes.
    """

    node_factor: float = Field(default=5, gt=0)
    final_sigma: float = Field(default=1.0, gt=0)


def lattice(x: FloatArray, node_factor: float) -> tuple[int, int]:
    """Rows and columns, in the ratio of the data's two main axes (Vesanto and Alhoniemi 2000)."""
    nodes = node_factor * math.sqrt(len(x))
    first, second = _main_axes(x)[0]
    columns = max(2, round(math.sqrt(nodes * second / max(first, 1e-12))))
    return max(2, round(nodes / columns)), columns


def _main_axes(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standard deviations along the two main axes, and the axes as rows."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(x, rowvar=False)))
    top = [-1, -2 if variances.size > 1 else -1]
    return np.sqrt(np.maximum(variances[top], 0)), axes.T[top]


class SelfOrganisingMap(Network):
    """A window's latent is the weight vector of its best-matching node.

    The loss is the quantisation error: the mean distance to that node.
    """

    nodes: torch.Tensor

    def __init__(self, config: Config, shape: Shape) -> None:
        super().__init__(config)
        self.options = SomOptions.model_validate(config.model)
        self.epochs = config.epochs
        self.automatic_optimization = False
        self.register_buffer("nodes", torch.zeros(2, 2, shape.width))

    @property
    def rows_per_step(self) -> int:
        return INFERENCE_ROWS

    def prepare(self, train: Rows) -> None:
        """Spread the nodes over the plane of the two main axes."""
        rows, columns = lattice(train.x, self.options.node_factor)
        plane = np.meshgrid(np.linspace(-2, 2, rows), np.linspace(-2, 2, columns), indexing="ij")
        spreads, axes = _main_axes(train.x)
        nodes = train.x.mean(axis=0) + (np.stack(plane, axis=-1) * spreads) @ axes
        self.nodes = torch.as_tensor(nodes, dtype=torch.float32)

    def restore(self, arrays: Arrays) -> None:
        self.nodes = torch.as_tensor(arrays["nodes"])

    def configure_optimizers(self) -> Any:
        return None

    def best_match(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Distance to the nearest node, and its flat index."""
        distance, index = torch.cdist(x, self.nodes.flatten(0, 1)).min(dim=1)
        return distance, index

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self.nodes.flatten(0, 1)[self.best_match(x)[1]]

    def prototypes(self) -> FloatArray:
        return self.nodes.flatten(0, 1).double().cpu().numpy()

    def on_train_epoch_start(self) -> None:
        rows, columns, width = self.nodes.shape
        # Per node: the sum of the windows it wins, and in the last column their number.
        self.won = self.nodes.new_zeros(rows * columns, width + 1)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        x, _ = batch
        distance, index = self.best_match(x)
        self.won.index_add_(0, index, torch.nn.functional.pad(x, (0, 1), value=1))
        self.record("train_loss", distance.mean(), len(x))
        if self.trainer.is_last_batch:
            self._move_nodes()

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        x, _ = batch
        self.record("val_loss", self.best_match(x)[0].mean(), len(x))

    def _move_nodes(self) -> None:
        """Move each node to the mean of the windows, weighted by a Gaussian on the lattice."""
        rows, columns, _ = self.nodes.shape
        widest, progress = max(rows, columns) / 2, (self.current_epoch + 1) / self.epochs
        sigma = widest ** (1 - progress) * self.options.final_sigma**progress
        down, across = (
            torch.exp(-((steps[:, None] - steps) ** 2) / (2 * sigma**2))
            for steps in (torch.arange(n).to(self.won) for n in (rows, columns))
        )
        pulled = torch.einsum("ar,bc,rcf->abf", down, across, self.won.view(rows, columns, -1))
        weight = pulled[..., -1:]
        self.nodes.copy_(torch.where(weight > 1e-20, pulled[..., :-1] / weight, self.nodes))

    def figures(self, x: FloatArray) -> Arrays:
        """Component planes, and the U-matrix: each node's mean distance to its neighbours."""
        planes = self.nodes.double().cpu().numpy()
        padded = np.pad(planes, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
        sides = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
        distances = [np.linalg.norm(side - planes, axis=2) for side in sides]
        return {"planes": planes, "u_matrix": np.nanmean(distances, axis=0)}


ARCHITECTURE = Architecture(
    summary="Self-organising map with a Gaussian mixture on its nodes",
    citation="Huysmans et al. (2018), Unsupervised Learning for Mental Stress Detection: "
    "Exploration of Self-organizing Maps",
    build=SelfOrganisingMap,
    inputs="features",
    features=(*SKIN, *CARDIAC),
    options=SomOptions,
    defaults={
        "window": {"length": 50, "step": 20},
        "steady_percent": 6,
        "cluster": {"fit_on": "development"},
    },
)
