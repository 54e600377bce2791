"""Find mental stress in heartbeat recordings. A research tool, not a medical device.

The names in `__all__` are the whole public Python API. They load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hrvae.api import HrvaeError, Prediction, Recording, Run, features, fit, load, read

__version__ = "0.1.0"
__all__ = ["HrvaeError", "Prediction", "Recording", "Run", "features", "fit", "load", "read"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("hrvae.api"), name)
    raise AttributeError(f"module 'hrvae' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
