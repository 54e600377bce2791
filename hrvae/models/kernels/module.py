"""The LightningModule and the optimiser that put the kernels under a Trainer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch

from hrvae.config import Config, TrainConfig
from hrvae.data.datamodule import Batch
from hrvae.models.autoencoder import Autoencoder, EncoderDecoder
from hrvae.models.kernels.dense import Floats, Weights
from hrvae.models.kernels.loops import Descent, Kernels

# Enough to hide Lightning's cost per step, and few enough that Ctrl-C is heard at once.
UPDATES_PER_STEP = 256

# For one live window, allocating takes longer than the kernel, so each module keeps its memory.
# It is held out here because a deep copy of the module would part its arrays from their views.
_INFERENCE_SPACES: WeakKeyDictionary[Autoencoder, Workspace] = WeakKeyDictionary()


class Workspace:
    """A flat copy of a network's weights, their gradient, and the kernels' memory around both."""

    def __init__(self, kernels: Kernels, parameters: Sequence[torch.Tensor]) -> None:
        arrays = [parameter.detach().numpy() for parameter in parameters]
        self.weights = np.concatenate([array.ravel() for array in arrays], dtype=np.float32)
        self.grad = np.zeros_like(self.weights)
        self.parameters = []
        start = 0
        for array in arrays:
            part = slice(start, start + array.size)
            views = (flat[part].reshape(array.shape) for flat in (self.weights, self.grad))
            self.parameters.append(Weights(*views))
            start = part.stop
        self.memory, self.ports = kernels.allocate(iter(self.parameters))

    def rows(self, x: torch.Tensor) -> Floats:
        """`x` as the kernels read it. They check no bounds, so its width is checked here."""
        if x.shape[1:] != (len(self.ports.window),):
            raise ValueError(f"expected rows of {len(self.ports.window)}, got {tuple(x.shape)}")
        return np.ascontiguousarray(x.detach().numpy(), np.float32)


class KernelAdam(torch.optim.Optimizer):
    """Adam that finds its own gradients, and makes one update for each batch in `step`'s rows.

    The moments of all parameters are two flat vectors, kept as the first parameter's state.
    """

    def __init__(
        self, parameters: Iterable[torch.Tensor], kernels: Kernels, settings: TrainConfig, loss: str
    ) -> None:
        super().__init__(parameters, {"lr": settings.lr})
        self.kernels = kernels
        self.batch_size = settings.batch_size
        self.squared_error = loss == "mse"

    @torch.no_grad()
    def step(self, closure: Callable[[], Any], rows: torch.Tensor) -> float:  # type: ignore[override]
        """The mean loss over `rows`. Afterwards `grad` holds the last batch's gradient."""
        closure()
        group = self.param_groups[0]
        space = Workspace(self.kernels, group["params"])
        state = self.state[group["params"][0]]
        if not state:
            size = space.weights.size
            state.update(updates=0, exp_avg=torch.zeros(size), exp_avg_sq=torch.zeros(size))
        descent = Descent(
            weights=space.weights,
            grad=space.grad,
            exp_avg=state["exp_avg"].numpy(),
            exp_avg_sq=state["exp_avg_sq"].numpy(),
            step=state["updates"],
            lr=float(group["lr"]),
            batch_size=self.batch_size,
            squared_error=self.squared_error,
        )
        loss = self.kernels.train(space.memory, space.ports, space.rows(rows), descent)
        state["updates"] += math.ceil(len(rows) / self.batch_size)
        for parameter, updated in zip(group["params"], space.parameters, strict=True):
            parameter.copy_(torch.from_numpy(updated.value))
            parameter.grad = torch.from_numpy(updated.grad)
        return loss


class FusedAutoencoder(Autoencoder):
    """An autoencoder whose kernels train it, and evaluate it wherever autograd is off."""

    def __init__(self, config: Config, net: EncoderDecoder, loss: str, kernels: Kernels) -> None:
        super().__init__(config, net, loss)
        self.kernels = kernels
        self.automatic_optimization = False

    @property
    def rows_per_step(self) -> int:
        return UPDATES_PER_STEP * self.settings.batch_size

    def configure_optimizers(self) -> KernelAdam:
        return KernelAdam(self.net.parameters(), self.kernels, self.settings, self.loss)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        x, _ = batch
        optimizer: Any = self.optimizers()
        self.record("train_loss", torch.tensor(optimizer.step(rows=x)), len(x))

    def encode(self, x: torch.Tensor) -> torch.Tensor:
        return self._infer(x, reconstruct=False) if _is_plain(x) else super().encode(x)

    def reconstruct(self, x: torch.Tensor) -> torch.Tensor:
        return self._infer(x, reconstruct=True) if _is_plain(x) else super().reconstruct(x)

    def _infer(self, x: torch.Tensor, reconstruct: bool) -> torch.Tensor:
        if self not in _INFERENCE_SPACES:
            _INFERENCE_SPACES[self] = Workspace(self.kernels, list(self.net.parameters()))
        space = _INFERENCE_SPACES[self]
        for parameter, copy in zip(self.net.parameters(), space.parameters, strict=True):
            copy.value[...] = parameter.detach().numpy()
        ports = space.ports
        out = np.empty((len(x), len(ports.output if reconstruct else ports.latent)), np.float32)
        self.kernels.infer(space.memory, ports, space.rows(x), out, reconstruct)
        return torch.from_numpy(out)


def autoencoder(config: Config, net: EncoderDecoder, loss: str, kernels: Kernels) -> Autoencoder:
    """The fused module where the settings allow it, otherwise the plain one."""
    if _kernels_apply(config.train):
        return FusedAutoencoder(config, net, loss, kernels)
    return Autoencoder(config, net, loss)


def _kernels_apply(settings: TrainConfig) -> bool:
    """Whether training is to run where the kernels do: in float32, in one CPU process."""
    return (
        settings.fast
        and settings.accelerator == "cpu"
        and settings.devices in (1, "auto")
        and settings.precision in ("32-true", "32")
    )


def _is_plain(x: torch.Tensor) -> bool:
    return x.is_cpu and x.dtype == torch.float32 and not torch.is_grad_enabled()
