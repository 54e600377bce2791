"""Beats in a pulse wave, each timed at its steepest rise.

The wrist's pulse wave is often swamped by movement. So the heart rate is first followed through
the spectrum, the rises that best keep that rhythm are taken as beats, and each is then judged.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from hrvae.errors import HrvaeError
from hrvae.physio.beats import (
    Beats,
    band_pass,
    join_runs,
    live_stretches,
    refine_peaks,
    snippets,
    unit_rows,
)
from hrvae.recording import BoolArray, FloatArray, IntArray, Signal

MIN_RATE_HZ = 20
_FRAME_S, _HOP_S = 8, 2
_RATES_HZ = np.geomspace(38, 200, 100) / 60
P = dict(hi=5.0, jump=0.06, stiff=6.0, like=0.7, step=0.25, lo=0.6)


def detect_pulses(ppg: Signal) -> Beats:
    """Every interval between pulses, with those that movement may have made marked doubtful."""
    if ppg.rate_hz < MIN_RATE_HZ:
        raise HrvaeError(
            f"a pulse wave at {ppg.rate_hz:.3g} Hz is too coarse to time beats. "
            f"Check --sampling-rate, or record at {MIN_RATE_HZ} Hz or more."
        )
    runs = []
    for stretch in live_stretches(ppg.values, ppg.rate_hz, shortest_s=_FRAME_S + 1):
        places, doubtful = _detect(ppg.values[stretch], ppg.rate_hz)
        runs.append((ppg.start_s + (stretch.start + places) / ppg.rate_hz, doubtful))
    return join_runs(runs)


def _detect(values: FloatArray, rate_hz: float) -> tuple[FloatArray, BoolArray]:
    wave = band_pass(values, rate_hz, P["lo"], P["hi"])
    slope = np.gradient(wave)
    level = _levelled(slope, rate_hz)
    rises, _ = find_peaks(level, height=0.1)
    if rises.size < 4:
        return np.empty(0), np.empty(0, bool)
    frames_s, periods_s = _follow_rate(_levelled(wave, rate_hz), rate_hz)
    period_s = np.interp(rises / rate_hz, frames_s, periods_s)
    chosen = _keep_rhythm(rises / rate_hz, level[rises], period_s)
    places = refine_peaks(slope, rises[chosen])
    shapes = unit_rows(
        snippets(slope, rises[chosen], np.arange(-round(0.25 * rate_hz), round(0.4 * rate_hz)))
    )
    likeness = shapes @ unit_rows(np.median(shapes, axis=0))
    rr_s = np.diff(places) / rate_hz
    odd = abs(np.log(rr_s / median_filter(rr_s, 9, mode="mirror"))) > P["step"]
    return places, odd | (np.minimum(likeness[1:], likeness[:-1]) < P["like"])


def _levelled(values: FloatArray, rate_hz: float) -> FloatArray:
    """The signal in units of its local size, so that a jolt counts for no more than a pulse."""
    power = uniform_filter1d(values**2, round(1.5 * rate_hz))
    return values / np.sqrt(np.maximum(power, 1e-12 * power.max() + 1e-300))


def _follow_rate(wave: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """The beat period in each frame: the Viterbi path through the spectrogram."""
    size, hop = round(_FRAME_S * rate_hz), round(_HOP_S * rate_hz)
    frames = sliding_window_view(wave, size)[::hop]
    phase = 2 * np.pi * np.outer(np.arange(size) / rate_hz, _RATES_HZ)
    taper = np.hanning(size)[:, None]
    power = (frames @ (taper * np.cos(phase))) ** 2 + (frames @ (taper * np.sin(phase))) ** 2
    evidence = np.log(power / (power.mean(axis=1, keepdims=True) + 1e-300) + 0.5)
    cost = abs(np.log(_RATES_HZ[:, None] / _RATES_HZ)) / P["jump"]
    score, steps = evidence[0], []
    for frame in evidence[1:]:
        options = score - cost
        steps.append(options.argmax(axis=1))
        score = options.max(axis=1) + frame
    path = [int(score.argmax())]
    for step in reversed(steps):
        path.append(step[path[-1]])
    return (np.arange(len(path)) * hop + size / 2) / rate_hz, 1 / _RATES_HZ[path[::-1]]


def _keep_rhythm(times_s: FloatArray, strength: FloatArray, period_s: FloatArray) -> IntArray:
    """The chain of rises that is strongest and nearest to the period (Ellis 2007)."""
    times, periods = times_s.tolist(), period_s.tolist()
    scores, before = strength.tolist(), [-1] * times_s.size
    for i in range(1, len(times)):
        best = -math.inf
        for j in range(i - 1, -1, -1):
            ratio = (times[i] - times[j]) / periods[i]
            score = scores[j] - P["stiff"] * math.log(ratio) ** 2 * (2 if ratio < 1 else 1)
            if score > best:
                best, before[i] = score, j
            if ratio > 2:
                break
        scores[i] += best
    chain = [max(range(max(0, len(times) - 4), len(times)), key=scores.__getitem__)]
    while before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return np.array(chain[::-1])
