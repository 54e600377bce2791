"""Put measured tables into the docs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

Table = Sequence[Sequence[str]]


def markdown(table: Table) -> str:
    header, *rows = table
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def replace_table(page: Path, name: str, table: Table) -> str:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`, and return the new text."""
    before, after = page.read_text(encoding="utf-8").split(start := f"<!-- {name} -->\n")
    rest = after[after.index("<!-- end -->") :]
    page.write_text(f"{before}{start}{markdown(table)}\n{rest}", encoding="utf-8")
    return markdown(table)
