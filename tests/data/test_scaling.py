from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import zscore
from sklearn.feature_selection import SelectKBest
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from hrvae.data.scaling import Scaler, beat_columns
from tests.helpers import simulated_windows

COLUMNS = ("mean_hr_bpm", "rmssd_ms", "lf_peak_hz", "eda_level_us")


@pytest.fixture(scope="module")
def windows():
    return simulated_windows(step=20)


def fitted(method, train, columns=COLUMNS, select=None):
    return Scaler.fit(method, columns, train, 1 * (train.label == "stress"), select)


def raw(windows):
    return np.column_stack([windows.feature(name) for name in COLUMNS])


@pytest.mark.parametrize(
    ("method", "kind"), [("standard", StandardScaler), ("minmax", MinMaxScaler)]
)
def test_cohort_scaling_matches_scikit_learn_fitted_on_training_rows(windows, method, kind):
    expected = kind().fit(raw(windows[:60])).transform(raw(windows))
    assert fitted(method, windows[:60]).transform(windows) == pytest.approx(expected, abs=1e-4)


def test_person_scaling_is_each_persons_z_score(windows):
    own = windows.subject == "simulated-04"
    x = fitted("person", windows[~own]).transform(windows)
    assert x[own] == pytest.approx(zscore(raw(windows[own])), abs=1e-5)


def test_relative_scaling_ignores_a_persons_level_and_keeps_their_swing(windows):
    scaler = fitted("relative", windows, ("mean_hr_bpm",))
    x = scaler.transform(windows)
    assert scaler.transform(replace(windows, features=1.5 * windows.features)) == pytest.approx(
        x, abs=1e-5
    )
    calmer = replace(windows, features=np.abs(windows.features) ** 0.5)
    assert scaler.transform(calmer) == pytest.approx(x / 2, abs=1e-5)


def test_beats_are_scaled_per_window_or_per_person():
    windows = simulated_windows(unit="beats", length=30)
    x = fitted("window", windows, beat_columns(30)).transform(windows)
    assert x == pytest.approx(MinMaxScaler().fit_transform(windows.beats.T).T, abs=1e-5)
    own = windows[windows.subject == "simulated-01"]
    x = fitted("person", windows, beat_columns(30)).transform(own)
    assert x == pytest.approx(zscore(own.beats, axis=None), abs=1e-4)


def test_selection_matches_scikit_learns_anova(windows):
    best = SelectKBest(k=2).fit(raw(windows), windows.label).get_support(indices=True)
    assert fitted("standard", windows, select=2).keep.tolist() == best.tolist()


def test_missing_skin_conductance_is_predicted_from_the_heart(windows):
    scaler, features = fitted("person", windows), windows.features.copy()
    features[:, windows.columns.index("eda_level_us")] = np.nan
    filled = scaler.transform(replace(windows, features=features))[:, -1]
    assert np.corrcoef(filled, scaler.transform(windows)[:, -1])[0, 1] > 0.5
