"""The one validated configuration that YAML files, flags and sweeps all fill."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ReadConfig(Section):
    """How files are read. What is left unset comes from each file's content."""

    format: str | None = None
    unit: Literal["ms", "s", "samples"] | None = None
    column: str | None = None
    sampling_rate: float | None = Field(None, gt=0)
    ecg_method: Literal["neurokit", "pan-tompkins"] = "neurokit"
    beats: Literal["auto", "device", "signal"] = "auto"
    label_map: dict[str, str] = {}
    strict: bool = False
