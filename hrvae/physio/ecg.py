"""R peaks in an ECG of either polarity, timed between samples and judged one by one."""

from __future__ import annotations

import warnings
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hrvae.errors import HrvaeError
from hrvae.physio.beats import (
    Beats,
    band_pass,
    bridged,
    closed,
    join_runs,
    live_stretches,
    refine_peaks,
    snippets,
    true_runs,
    unit_rows,
)
from hrvae.recording import BoolArray, FloatArray, IntArray, Signal

# NeuroKit2's name for each detector, and the band in Hz in which it does best.
METHODS = {"neurokit": ("khamis2016", (8, 20)), "pan-tompkins": ("pantompkins1985", (5, 15))}
MIN_RATE_HZ = 50

# Blocks keep memory flat, and let the size and shape of a beat change with posture.
_BLOCK_S, _OVERLAP_S = 120, 5
_EDGE_S = 0.1
_REFRACTORY_S = 0.2
_MAX_ODD_BEATS = 4
_MISSED_BEAT = 1.75
_MIN_LIKENESS = 0.6
_MIN_LOCAL_LIKENESS = 0.8
_MIN_CONTRAST = 2.5


def detect_r_peaks(ecg: Signal, method: str = "neurokit") -> Beats:
    """Every interval between R peaks. Those next to a peak unlike the rest are doubtful."""
    if ecg.rate_hz < MIN_RATE_HZ:
        raise HrvaeError(
            f"an ECG at {ecg.rate_hz:.3g} Hz is too coarse to time beats. "
            f"Check --sampling-rate, or record at {MIN_RATE_HZ} Hz or more."
        )
    runs = []
    values = bridged(ecg.values, ecg.rate_hz)
    for stretch in live_stretches(values, ecg.rate_hz, shortest_s=4):
        places, sound = _in_blocks(values[stretch], ecg.rate_hz, method)
        times_s = ecg.start_s + (stretch.start + places) / ecg.rate_hz
        # An odd beat among sound ones may be ectopic. A long row of them is noise, and a gap.
        for first, stop in true_runs(closed(sound, _MAX_ODD_BEATS)):
            runs.append((times_s[first:stop], _doubts(times_s[first:stop], sound[first:stop])))
    return join_runs(runs)


def _doubts(times_s: FloatArray, sound: BoolArray) -> BoolArray:
    rr_s = np.diff(times_s)
    hides_a_beat = rr_s > _MISSED_BEAT * median_filter(rr_s, 11, mode="mirror")
    return hides_a_beat | ~(sound[1:] & sound[:-1])


def _in_blocks(values: FloatArray, rate_hz: float, method: str) -> tuple[FloatArray, BoolArray]:
    count = max(1, round(values.size / rate_hz / _BLOCK_S))
    edges, overlap = np.linspace(0, values.size, count + 1).astype(int), int(_OVERLAP_S * rate_hz)
    places, sound, sign = [], [], 0.0
    for start, stop in pairwise(edges):
        first = max(0, start - overlap)
        wave = band_pass(values[first : stop + overlap], rate_hz, 0.5, 40)
        wave = _without_transients(wave, rate_hz)
        # The QRS band leaves out the T wave and most muscle noise, which would pull on the peak.
        qrs = band_pass(wave, rate_hz, 3, 25)
        sign = _polarity(qrs, rate_hz, sign)
        peaks = _nearest_tops(sign * qrs, _find_beats(sign * wave, rate_hz, method), rate_hz)
        # A beat on the border is found by both blocks, perhaps a sample apart.
        own = (peaks + first >= start - 2) & (peaks + first < stop + 2)
        places.append(first + refine_peaks(sign * qrs, peaks[own]))
        sound.append(_judge(qrs, peaks, rate_hz)[own])
    joined = np.concatenate(places)
    distinct = np.diff(joined, prepend=-np.inf) > _REFRACTORY_S * rate_hz
    return joined[distinct], np.concatenate(sound)[distinct]


def _extremes(wave: FloatArray, rate_hz: float) -> tuple[float, float]:
    """A usual beat's reach upwards and downwards: every two seconds hold at least one."""
    size = int(2 * rate_hz)
    frames = wave[: wave.size // size * size].reshape(-1, size)
    return float(np.median(frames.max(axis=1))), float(-np.median(frames.min(axis=1)))


def _without_transients(wave: FloatArray, rate_hz: float) -> FloatArray:
    # One jolt, a hundred times the size of a beat, would raise a detector's threshold for good.
    limit = 3 * max(_extremes(wave, rate_hz))
    return np.clip(wave / limit, -1, 1) if limit > 0 else np.zeros_like(wave)


def _polarity(qrs: FloatArray, rate_hz: float, before: float) -> float:
    """Which way the QRS points. Where R and S are alike, the choice before it stands."""
    up, down = _extremes(qrs, rate_hz)
    if before and max(up, down) < 1.5 * min(up, down):
        return before
    return 1.0 if up >= down else -1.0


def _find_beats(wave: FloatArray, rate_hz: float, method: str) -> IntArray:
    # Detectors skip their first moments, so they get a quiet run-up.
    pad = int(rate_hz)
    detector, band_hz = METHODS[method]
    padded = band_pass(np.pad(wave, pad, mode="linear_ramp"), rate_hz, *band_hz)
    with warnings.catch_warnings(action="ignore"):
        import neurokit2

        try:
            found = neurokit2.ecg_findpeaks(padded, rate_hz, method=detector)["ECG_R_Peaks"]
        except (IndexError, ValueError):
            # NeuroKit2 fails so where there is no QRS at all.
            found = []
    return np.asarray(found, int) - pad


def _nearest_tops(wave: FloatArray, peaks: IntArray, rate_hz: float) -> IntArray:
    # Pan-Tompkins marks the end of the QRS, so the peak is sought further back than ahead.
    reach = np.arange(-round(0.12 * rate_hz), round(0.05 * rate_hz) + 1)
    peaks = np.unique(peaks + reach[snippets(wave, peaks, reach).argmax(axis=1)])
    # At the very ends a filter's ringing can pass for a QRS.
    return peaks[(peaks > _EDGE_S * rate_hz) & (peaks < wave.size - _EDGE_S * rate_hz)]


def _judge(qrs: FloatArray, peaks: IntArray, rate_hz: float) -> BoolArray:
    """Which peaks are beats. Noise has peaks too, but they differ and do not stand out."""
    if peaks.size < 3:
        return np.zeros(peaks.size, bool)
    half = round(0.12 * rate_hz)
    shapes = unit_rows(snippets(qrs, peaks, np.arange(-half, half + 1)))
    likeness = shapes @ unit_rows(np.median(shapes, axis=0))
    # Mains hum and other tones repeat perfectly, but are as steep between peaks as at them.
    steepness = uniform_filter1d(abs(np.gradient(qrs)), max(1, round(0.06 * rate_hz)))
    around = snippets(steepness, peaks, np.linspace(-rate_hz / 2, rate_hz / 2, 41).astype(int))
    contrast = steepness[peaks] / (np.median(around, axis=1) + 1e-12)
    return (
        (likeness > _MIN_LIKENESS)
        & (median_filter(likeness, 11, mode="mirror") > _MIN_LOCAL_LIKENESS)
        & (median_filter(contrast, 11, mode="mirror") > _MIN_CONTRAST)
    )
