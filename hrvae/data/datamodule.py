"""The LightningDataModule of one fold: batches sliced from tensors held in memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule

from hrvae.recording import FloatArray, IntArray

Batch = tuple[torch.Tensor, torch.Tensor]

VALIDATION_ROWS = 8192


class Rows(NamedTuple):
    """Scaled inputs and their class indices, which are all -1 for a label-free model."""

    x: FloatArray
    y: IntArray


class Batches:
    """Slices of two tensors, optionally in a new order each epoch."""

    def __init__(self, rows: Rows, size: int, shuffle_seed: Callable[[], list[int]] | None) -> None:
        self.x = torch.as_tensor(rows.x, dtype=torch.float32)
        self.y = torch.as_tensor(rows.y, dtype=torch.int64)
        self.size = size
        self.shuffle_seed = shuffle_seed

    def __len__(self) -> int:
        return math.ceil(len(self.x) / self.size)

    def __iter__(self) -> Iterator[Batch]:
        x, y = self.x, self.y
        if self.shuffle_seed is not None:
            order = torch.from_numpy(np.random.default_rng(self.shuffle_seed()).permutation(len(x)))
            x, y = x[order], y[order]
        yield from zip(x.split(self.size), y.split(self.size), strict=True)


class FoldDataModule(LightningDataModule):
    """Training and validation rows of one fold. Held-out rows never enter it.

    The order of an epoch depends only on the seed and the epoch's number, so a resumed run
    sees the same batches as one left alone.
    """

    def __init__(self, train: Rows, validation: Rows, rows_per_step: int, seed: int) -> None:
        super().__init__()
        self.train_rows = train
        self.validation_rows = validation
        self.rows_per_step = rows_per_step
        self.seed = seed

    def train_dataloader(self) -> Batches:
        return Batches(self.train_rows, self.rows_per_step, self._epoch_seed)

    def val_dataloader(self) -> Batches:
        return Batches(self.validation_rows, VALIDATION_ROWS, None)

    def _epoch_seed(self) -> list[int]:
        return [self.seed, self.trainer.current_epoch if self.trainer else 0]
