"""Cut windows from intervals as they arrive, keeping only the beats still needed."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from hrvae.config import WindowConfig
from hrvae.physio.cleaning import PLAUSIBLE_MS, Beats
from hrvae.physio.windows import HOLE_S, LAST_WINDOW_SHARE, Bounds, Windows, between, measure
from hrvae.recording import Recording


class LiveCutter:
    """Yields, one at a time, the windows that `cut` would find in the whole recording."""

    def __init__(self, name: str, config: WindowConfig, clean: str) -> None:
        self.recording = Recording(subject=name, name=name, format="live")
        self.config = config
        self.clean = clean
        self.kept: deque[tuple[float, float, bool]] = deque(
            maxlen=config.length if config.unit == "beats" else None
        )
        self.now_s = 0.0
        self.broken = False
        self.run_length = 0
        self.n_cut = 0
        self.covered_to_s = 0.0

    def push(self, rr_ms: float, end_s: float, follows_gap: bool) -> Iterator[Windows]:
        """Take one interval, and yield the windows that it completes."""
        self.now_s = end_s
        self.broken |= follows_gap
        trusted = PLAUSIBLE_MS[0] <= rr_ms <= PLAUSIBLE_MS[1]
        if trusted:
            self.kept.append((rr_ms, end_s, self.broken))
            self.run_length = 1 if self.broken else self.run_length + 1
        self.broken = not trusted
        if self.config.unit == "seconds":
            yield from self._by_seconds(self.config.length)
        elif trusted:
            yield from self._by_beats()

    def finish(self) -> Iterator[Windows]:
        """The input has ended: yield what it ends in."""
        if self.config.unit == "seconds":
            yield from self._by_seconds(LAST_WINDOW_SHARE * self.config.length)
        else:
            yield from self._hole(self.now_s)

    def _by_seconds(self, needed_s: float) -> Iterator[Windows]:
        while (start_s := self.n_cut * float(self.config.stride)) + needed_s <= self.now_s:
            beats, edge_s = self._beats(), np.array([start_s])
            yield self._measure(beats, between(beats, edge_s, edge_s + self.config.length))
            self.n_cut += 1
        while self.kept and self.kept[0][1] <= start_s:
            self.kept.popleft()

    def _by_beats(self) -> Iterator[Windows]:
        spare = self.run_length - self.config.length
        if spare >= 0 and spare % self.config.stride == 0:
            beats = self._beats()
            start_s = max(beats.end_s[0] - beats.rr_ms[0] / 1000, 0)
            yield from self._hole(start_s)
            yield self._measure(beats, _one(start_s, self.now_s, self.config.length))
            self.covered_to_s = self.now_s

    def _hole(self, until_s: float) -> Iterator[Windows]:
        if until_s - self.covered_to_s >= HOLE_S and self.config.stride <= self.config.length:
            yield self._measure(self._beats(), _one(self.covered_to_s, until_s, 0))

    def _beats(self) -> Beats:
        rr_ms, end_s, follows_gap = np.array(self.kept, dtype=float).reshape(-1, 3).T
        return Beats(rr_ms, end_s, follows_gap > 0, np.zeros(rr_ms.size, dtype=bool))

    def _measure(self, beats: Beats, bounds: Bounds) -> Windows:
        return measure(self.recording, beats, bounds, self.config, self.clean)


def _one(start_s: float, end_s: float, n_beats: int) -> Bounds:
    return Bounds(np.array([start_s]), np.array([end_s]), np.array([0]), np.array([n_beats]))
