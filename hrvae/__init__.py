"""Find mental stress in heartbeat recordings."""

__version__ = "0.1.0"
