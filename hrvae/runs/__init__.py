"""Running folds, and everything around a run: its folder, prediction, tracking and sweeps."""
