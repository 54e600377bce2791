"""Bounds on input, far above real recordings, so that a wrong file is refused at once."""

from hrvae.errors import HrvaeError

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 4 * 2**30
MAX_ARCHIVE_MEMBERS = 20_000
MAX_EXPANSION = 200
MAX_FOLDER_DEPTH = 8
MAX_DAYS = 60
MAX_SAMPLES = 300_000_000


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DAYS * 86_400:
        raise HrvaeError(
            f"it spans {duration_s / 86_400:.4g} days, and the limit is {MAX_DAYS}. "
            "Check its times and --unit, or split it."
        )


def check_samples(count: float) -> None:
    if not count <= MAX_SAMPLES:
        raise HrvaeError(
            f"a signal spans {count:,.0f} samples, and the limit is {MAX_SAMPLES:,}. Split it."
        )
