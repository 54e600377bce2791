"""The one callback that clusters every model's latent space at the end of a fold."""

from __future__ import annotations

from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer

from hrvae.analysis.clustering import NO_CLUSTERS, find_clusters, is_collapsed, silhouette
from hrvae.analysis.markers import marker_statistics
from hrvae.analysis.states import States, arousal, name_clusters
from hrvae.config import ClusterConfig
from hrvae.models.base import Model, Network
from hrvae.physio.windows import Windows
from hrvae.recording import CALM, STRESS, FloatArray


class LatentClustering(Callback):
    """Clusters the latents of `x`, and names the clusters from the markers in `windows`.

    It leaves `states`, which scores unseen windows, and a `summary` for the run folder.
    """

    def __init__(self, x: FloatArray, windows: Windows, config: ClusterConfig, seed: int) -> None:
        self.x = x
        self.windows = windows
        self.config = config
        self.seed = seed
        self.states = States(NO_CLUSTERS, np.zeros(0, dtype=bool))
        self.summary: dict[str, Any] = {}

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if isinstance(pl_module, Network):
            self.cluster(pl_module, pl_module.prototypes())

    def cluster(self, model: Model, prototypes: FloatArray | None = None) -> None:
        z = model.latent(self.x)
        points = z if prototypes is None else prototypes
        clusters = find_clusters(points, self.config, self.seed)
        membership = clusters.membership(z)
        self.states = States(clusters, name_clusters(membership, arousal(self.windows)))
        cluster = membership.argmax(axis=1) if clusters.n_clusters else np.full(len(z), -1)
        dense = find_clusters(
            points, self.config.model_copy(update={"method": "dbscan"}), self.seed
        )
        self.summary = {
            "collapsed": is_collapsed(z),
            "n_clusters": clusters.n_clusters,
            "n_dbscan_clusters": dense.n_clusters,
            "silhouette": silhouette(z, cluster, self.seed),
            "clusters": [
                {
                    "state": STRESS if stress else CALM,
                    "share": float(np.mean(cluster == k)),
                    "profile": (
                        membership[:, k] @ self.x / (membership[:, k].sum() + 1e-12)
                    ).tolist(),
                }
                for k, stress in enumerate(self.states.is_stress)
            ],
            "markers": marker_statistics(self.windows, self.states.stress_score(z) > 0.5),
        }
