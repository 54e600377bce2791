"""Beat detection, cleaning, windows and features: arrays in, arrays out, and no torch."""
