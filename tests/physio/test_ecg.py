import numpy as np
import pytest

from hrvae.errors import HrvaeError
from hrvae.physio.ecg import METHODS, detect_r_peaks
from hrvae.recording import Signal
from tests.io.writers import BEATS_S, RR_MS, ecg_wave


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_beats_are_timed_between_samples_in_either_polarity(method, sign):
    ecg = ecg_wave(130)
    time_s = np.arange(ecg.size) / 130
    disturbed = sign * ecg + np.sin(time_s) + 0.2 * np.sin(2 * np.pi * 50 * time_s)
    beats = detect_r_peaks(Signal(disturbed, 130, start_s=10), method)
    # Pan-Tompkins may spend the first beat on setting its thresholds.
    lost = RR_MS.size - beats.rr_ms.size
    assert lost in (0, 1)
    np.testing.assert_allclose(beats.rr_ms, RR_MS[lost:], atol=1.5)
    np.testing.assert_allclose(beats.end_s, 10 + BEATS_S[1 + lost :], atol=0.005)
    assert not beats.doubtful.any()


@pytest.mark.parametrize("bpm", [40, 180])
def test_no_beat_is_lost_or_doubled_between_blocks(bpm):
    beats_s = np.cumsum(np.random.default_rng(1).normal(60 / bpm, 0.01, 4 * bpm))
    beats = detect_r_peaks(Signal(ecg_wave(200, beats_s), 200))
    np.testing.assert_allclose(beats.end_s, beats_s[1:], atol=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_transient_and_a_gap_cost_only_the_beats_in_them(method):
    ecg = ecg_wave(250)
    ecg[:250] += 500 * np.exp(-np.arange(250) / 20)
    ecg[5000:7500] = np.nan
    ecg[9000] = np.nan
    beats = detect_r_peaks(Signal(ecg, 250), method)
    trusted = beats.end_s[~beats.doubtful]
    assert abs(trusted[:, None] - BEATS_S).min(axis=1).max() < 0.005
    assert trusted.size >= 44 and beats.follows_gap.sum() == 1


def test_an_interval_that_hides_a_beat_is_doubtful():
    beats = detect_r_peaks(Signal(ecg_wave(250, np.delete(BEATS_S, 30)), 250))
    assert np.flatnonzero(beats.doubtful).tolist() == [29]


@pytest.mark.parametrize("method", METHODS)
def test_noise_yields_no_trusted_beats(method):
    white = np.random.default_rng(0).normal(size=15_000)
    for noise in (white, white.cumsum(), np.sin(np.arange(15_000) * 0.3), np.zeros(15_000)):
        assert detect_r_peaks(Signal(noise, 250), method).trusted_s == 0


def test_a_rate_too_low_is_refused():
    with pytest.raises(HrvaeError, match="--sampling-rate"):
        detect_r_peaks(Signal(ecg_wave(25), 25))
