"""The values of `--arch`. A model's module is imported only when it is asked for."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from hrvae.errors import HrvaeError

if TYPE_CHECKING:
    from hrvae.models.base import Architecture

# Each name leads to `module:attribute`. A leading dot means within hrvae.models.
ARCHITECTURES = {
    "anchored": ".anchored:ARCHITECTURE",
    "conv": ".conv:ARCHITECTURE",
    "lstm": ".lstm:ARCHITECTURE",
    "som": ".som:ARCHITECTURE",
    "kmeans": ".kmeans:ARCHITECTURE",
    "cnn": ".cnn:ARCHITECTURE",
    "extra-trees": ".classical:EXTRA_TREES",
    "dummy": ".classical:DUMMY",
    "mlp": ".classical:MLP",
    "passive-aggressive": ".classical:PASSIVE_AGGRESSIVE",
    "sgd": ".classical:SGD",
    "svm": ".classical:SVM",
    "svm-ovo": ".classical:SVM_OVO",
    "naive-bayes": ".classical:NAIVE_BAYES",
    "tree": ".classical:TREE",
    "rf": ".classical:RANDOM_FOREST",
    "hoeffding": ".online:HOEFFDING",
    "hoeffding-adaptive": ".online:HOEFFDING_ADAPTIVE",
    "amf": ".online:MONDRIAN_FOREST",
    "arf": ".online:ADAPTIVE_FOREST",
}


def architecture(name: str) -> Architecture:
    if name not in ARCHITECTURES:
        raise HrvaeError(f"No model is called {name!r}. Choose from: {', '.join(ARCHITECTURES)}.")
    module, attribute = ARCHITECTURES[name].split(":")
    found: Architecture = getattr(import_module(module, "hrvae.models"), attribute)
    return found
