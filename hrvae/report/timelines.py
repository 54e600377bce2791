"""Each recording's timeline as plain lists, ready to draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hrvae.analysis.timeline import stretches
from hrvae.recording import UNKNOWN
from hrvae.report.style import colour_of

Track = dict[str, Any]


def tracks(frame: pd.DataFrame, recordings: Sequence[Mapping[str, Any]] = ()) -> list[Track]:
    """`recordings`, from a run's metrics, add the labels and the full length."""
    known = {(row["subject"], row["recording"]): row for row in recordings}
    return [
        _track(subject, name, own.drop_duplicates("start_s"), known.get((subject, name), {}))
        for (subject, name), own in frame.groupby(["subject", "recording"], sort=False)
    ]


def track_colours(found: Sequence[Track]) -> dict[str, str]:
    """A colour for each state that occurs."""
    states = sorted(
        {span[2] for track in found for key in ("calls", "labels") for span in track[key]}
    )
    return {state: colour for state, colour in colour_of(states).items() if state in states}


def _track(subject: str, name: str, frame: pd.DataFrame, facts: Mapping[str, Any]) -> Track:
    start_s, end_s = frame["start_s"].to_numpy(), frame["end_s"].to_numpy()
    state = frame["predicted"].to_numpy(str)
    # Lines break where no window is.
    middle_s, breaks = (start_s + end_s) / 2, np.flatnonzero(start_s[1:] > end_s[:-1] + 1) + 1

    def line(column: str, decimals: int) -> list[float | None]:
        values = np.where(state == UNKNOWN, np.nan, frame[column].to_numpy(float).round(decimals))
        return [
            None if value != value else value
            for value in np.insert(values, breaks, np.nan).tolist()
        ]

    judged = state[state != UNKNOWN]
    shares = ", ".join(f"{np.mean(judged == one):.0%} {one}" for one in np.unique(judged))
    return {
        "title": subject if name == subject else f"{subject} / {name}",
        "summary": f"{shares or 'nothing judged'}; {judged.size} of {state.size} windows judged",
        "end": max(float(end_s[-1]), facts.get("duration_s", 0)),
        "t": np.insert(middle_s, breaks, start_s[breaks]).round().astype(int).tolist(),
        "bpm": line("mean_hr_bpm", 1),
        "score": line("stress_score", 2),
        "calls": [
            [round(a), round(b), str(state[rows.start])]
            for rows, a, b in stretches(start_s, end_s, state)
        ],
        "labels": [
            [span["start_s"], span["end_s"], span["label"]] for span in facts.get("labels", [])
        ],
    }
