"""Reads a run folder and draws it. Nothing here computes a result."""
