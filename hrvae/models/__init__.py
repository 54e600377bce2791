"""One file per architecture, and the registry that `--arch` looks in."""
