"""From windows to batches: splits, scaling and the LightningDataModule."""
