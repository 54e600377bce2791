"""Every speed figure of docs/performance.md, in one run. Close other programs first.

python -m experiments.bench [--write] [PART...]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from experiments.bench import commands, growth, per_window, training
from experiments.markdown import markdown, replace_table

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PARTS = {
    "training": training.table,
    "features": per_window.features,
    "watch": per_window.watching,
    "start-up": commands.start_up,
    "jobs": commands.jobs,
    "growth": growth.table,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(PARTS)}")
parser.add_argument("--write", action="store_true", help="put the tables into the docs")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
for name in arguments.parts or PARTS:
    table = PARTS[name]()
    print(f"\n{name}\n{markdown(table)}", flush=True)
    if arguments.write:
        replace_table(PAGE, name, table)
