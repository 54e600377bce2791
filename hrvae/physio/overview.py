"""A recording in a few numbers, as stored or detected and before any cleaning."""

from __future__ import annotations

from typing import Any

import numpy as np

from hrvae.recording import Recording


def overview(recording: Recording) -> dict[str, Any]:
    # A difference across a gap compares beats that were never neighbours.
    steps = np.diff(recording.rr_ms)[~recording.follows_gap[1:]]
    return {
        "format": recording.format,
        "beat_source": recording.beat_source,
        "duration_s": recording.duration_s,
        "n_intervals": recording.rr_ms.size,
        "mean_rr_ms": float(recording.rr_ms.mean()),
        "rmssd_ms": float(np.sqrt(np.mean(steps**2))) if steps.size else None,
        "n_gaps": int(recording.follows_gap.sum()),
        "n_doubtful": 0 if recording.doubtful is None else int(recording.doubtful.sum()),
        "coverage": recording.coverage,
        "has_eda": recording.eda is not None,
        "notes": list(recording.notes),
    }
