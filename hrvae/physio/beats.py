"""What the ECG and pulse-wave detectors share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hrvae.recording import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Beats:
    """Detected intervals, with the meanings that `Recording` gives these fields."""

    rr_ms: FloatArray
    end_s: FloatArray
    follows_gap: BoolArray
    doubtful: BoolArray

    @property
    def trusted_s(self) -> float:
        return float(self.rr_ms[~self.doubtful].sum()) / 1000


def join_runs(runs: list[tuple[FloatArray, BoolArray]], longest_s: float = 3.0) -> Beats:
    """Intervals from runs of beat times, each with a doubt for every interval within it.

    No interval spans two runs, and one longer than `longest_s` is a gap.
    """
    runs = [run for run in runs if run[0].size > 1]
    start_s = np.concatenate([np.empty(0), *(times_s[:-1] for times_s, _ in runs)])
    end_s = np.concatenate([np.empty(0), *(times_s[1:] for times_s, _ in runs)])
    doubtful = np.concatenate([np.empty(0, bool), *(doubts for _, doubts in runs)])
    kept = (end_s > start_s) & (end_s - start_s <= longest_s)
    start_s, end_s = start_s[kept], end_s[kept]
    follows_gap = start_s != np.append(start_s[:1], end_s[:-1])
    return Beats((end_s - start_s) * 1000, end_s, follows_gap, doubtful[kept])


def true_runs(mask: BoolArray) -> IntArray:
    """The start and the stop of each run of True, one run to a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def closed(mask: BoolArray, longest: int) -> BoolArray:
    """The mask with its inner runs of False filled, up to `longest` long."""
    filled = mask.copy()
    for start, stop in true_runs(~mask):
        if start > 0 and stop < mask.size and stop - start <= longest:
            filled[start:stop] = True
    return filled


def bridged(values: FloatArray, rate_hz: float) -> FloatArray:
    """The samples with holes of up to 20 ms filled in, which are too short to hide a beat."""
    holes = true_runs(~np.isfinite(values))
    short = holes[holes[:, 1] - holes[:, 0] <= max(1, 0.02 * rate_hz)]
    filled = values.copy() if short.size else values
    for start, stop in short[(short[:, 0] > 0) & (short[:, 1] < values.size)]:
        filled[start - 1 : stop + 1] = np.linspace(
            values[start - 1], values[stop], stop - start + 2
        )
    return filled


def live_stretches(values: FloatArray, rate_hz: float, shortest_s: float) -> list[slice]:
    """Stretches that were recorded and not flat, so that no filter runs across a gap."""
    live = np.isfinite(values)
    flat = true_runs(values[1:] == values[:-1])
    for start, stop in flat[flat[:, 1] - flat[:, 0] > 2 * rate_hz]:
        live[start : stop + 1] = False
    return [slice(a, b) for a, b in true_runs(live) if b - a >= shortest_s * rate_hz]


def band_pass(values: FloatArray, rate_hz: float, low_hz: float, high_hz: float) -> FloatArray:
    """A Butterworth filter run both ways, which shifts no peak."""
    from scipy.signal import butter, sosfiltfilt

    sos = butter(2, (low_hz, min(high_hz, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    return sosfiltfilt(sos, values, padlen=min(values.size - 1, round(2 * rate_hz)))


def refine_peaks(values: FloatArray, peaks: IntArray) -> FloatArray:
    """Positions between samples: the top of the parabola through each peak and its neighbours."""
    inner = np.clip(peaks, 1, values.size - 2)
    before, top, after = values[inner - 1], values[inner], values[inner + 1]
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(peaks.size), where=bend < 0)
    return inner + np.clip(shift, -0.5, 0.5)


def snippets(values: FloatArray, centres: IntArray, offsets: IntArray) -> FloatArray:
    """The samples around each centre, one row each. The ends of the signal repeat."""
    return values[np.clip(centres[:, None] + offsets, 0, values.size - 1)]


def unit_rows(shapes: FloatArray) -> FloatArray:
    """Rows centred and scaled, so that their dot products are correlations."""
    centred = shapes - shapes.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
