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
    bridged,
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
_BAND_HZ = (0.6, 5.0)
# A change of rate by this share between frames costs as much as an e-fold of spectral power.
_RATE_STEP = 0.015
_RHYTHM_WEIGHT = 7.5
_SHAPE_S = (-0.25, 0.4)
# How far an interval may stray from its neighbours' median, from a shapeless to a perfect pulse.
_LIKENESS, _MAX_STRAY = (0.0, 0.9), (0.05, 0.22)
# The least mean clarity over so many beats. Noise stays below both.
_MIN_CLARITY = {91: 0.045, 601: 0.075}


def detect_pulses(ppg: Signal) -> Beats:
    """Every interval between pulses, with those that movement may have made marked doubtful."""
    if ppg.rate_hz < MIN_RATE_HZ:
        raise HrvaeError(
            f"a pulse wave at {ppg.rate_hz:.3g} Hz is too coarse to time beats. "
            f"Check --sampling-rate, or record at {MIN_RATE_HZ} Hz or more."
        )
    runs = []
    values = bridged(ppg.values, ppg.rate_hz)
    for stretch in live_stretches(values, ppg.rate_hz, shortest_s=_FRAME_S + 1):
        places, doubtful = _detect(values[stretch], ppg.rate_hz)
        runs.append((ppg.start_s + (stretch.start + places) / ppg.rate_hz, doubtful))
    return join_runs(runs)


def _detect(values: FloatArray, rate_hz: float) -> tuple[FloatArray, BoolArray]:
    wave = band_pass(values, rate_hz, *_BAND_HZ)
    level = _levelled(np.gradient(wave), rate_hz)
    # A pulse rises faster than it falls. Raw light readings show it upside down.
    if np.mean(level**3) < -0.15:
        wave, level = -wave, -level
    rises, _ = find_peaks(level, height=0.1)
    if rises.size < 4:
        return np.empty(0), np.empty(0, bool)
    times_s = rises / rate_hz
    period_s = np.interp(times_s, *_follow_rate(_levelled(wave, rate_hz) + level, rate_hz))
    # The strongest rises give this person's pulse shape, and the shape then picks the beats.
    offsets = np.arange(*(round(edge_s * rate_hz) for edge_s in _SHAPE_S))
    shapes = unit_rows(snippets(level, rises, offsets))
    likeness = shapes @ _template(shapes[_keep_rhythm(times_s, level[rises] / 2, period_s)])
    beats = _keep_rhythm(times_s, likeness, period_s)
    places = refine_peaks(np.gradient(wave), rises[beats])
    return places, _doubts(np.diff(places), likeness[beats])


def _template(shapes: FloatArray) -> FloatArray:
    likeness = shapes @ unit_rows(np.median(shapes, axis=0))
    return unit_rows(np.median(shapes[likeness >= np.median(likeness)], axis=0))


def _doubts(intervals: FloatArray, likeness: FloatArray) -> BoolArray:
    """Which intervals not to trust, from each beat's correlation with the usual pulse."""
    if intervals.size < 3:
        return np.ones(intervals.size, bool)
    stray = abs(np.log(intervals / median_filter(intervals, 15, mode="mirror")))
    worse = np.minimum(likeness[1:], likeness[:-1])
    doubtful = (worse < _LIKENESS[0]) | (stray > np.interp(worse, _LIKENESS, _MAX_STRAY))
    # A rhythm can be picked out of any noise. Only a real pulse keeps yielding beats that are
    # both on time and nearly perfect in shape.
    clarity = np.exp(-((stray / 0.08) ** 2)) * np.maximum(likeness[1:], 0) ** 8
    for beats, least in _MIN_CLARITY.items():
        doubtful |= uniform_filter1d(clarity, beats) < least
    return doubtful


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
    cost = abs(np.log(_RATES_HZ[:, None] / _RATES_HZ)) / _RATE_STEP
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
    """The chain of rises that is strongest and nearest to the period (dynamic programming)."""
    times, periods = times_s.tolist(), period_s.tolist()
    scores, before = strength.tolist(), [-1] * times_s.size
    for i in range(1, len(times)):
        best = -math.inf
        for j in range(i - 1, -1, -1):
            ratio = (times[i] - times[j]) / periods[i]
            # An early rise is more often a dicrotic wave than a beat, so it costs double.
            score = scores[j] - _RHYTHM_WEIGHT * math.log(ratio) ** 2 * (2 if ratio < 1 else 1)
            if score > best:
                best, before[i] = score, j
            if ratio > 2:
                break
        scores[i] += best
    chain = [max(range(max(0, len(times) - 4), len(times)), key=scores.__getitem__)]
    while before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return np.array(chain[::-1])
