"""Commands that fit models: `fit`, `audit` and `sweep`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hrvae.cli import options as o
from hrvae.cli.console import say, say_table
from hrvae.errors import HrvaeError

WANDB_MODES = "off|offline|online"


def fit(
    context: Context,
    arch: o.Arch = None,
    data: o.Data = None,
    labels: o.Labels = None,
    config: o.ConfigFile = None,
    assignments: o.Set = None,
    split: Annotated[
        str | None,
        Option(
            metavar="subject|loso|random",
            help="Folds of subjects (default), one subject each, or shuffled windows (leaky).",
        ),
    ] = None,
    folds: o.Folds = None,
    epochs: o.Epochs = None,
    seed: o.Seed = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    out: o.OutFolder = None,
    wandb: Annotated[
        str | None, Option(metavar=WANDB_MODES, help="Log to Weights & Biases. Default: off.")
    ] = None,
    resume: o.Resume = False,
    label_map: o.LabelMap = None,
    format: o.Format = None,
    unit: o.Unit = None,
    column: o.Column = None,
    sampling_rate: o.SamplingRate = None,
    strict: o.Strict = False,
) -> None:
    """Fit a model, and judge it on people it never saw.

    Any setting may also be given as --KEY=VALUE, which is how `wandb agent` calls it.
    """
    from hrvae import api

    for word in context.args:
        if not word.startswith("--") or "=" not in word:
            raise HrvaeError(f"{word} is no option of `hrvae fit`. See `hrvae fit --help`.")
    reading = {"format": format, "unit": unit, "column": column, "sampling_rate": sampling_rate}
    assignments = [*(assignments or []), *(word.removeprefix("--") for word in context.args)]
    run = api.fit(
        arch,
        data,
        labels=None if labels == "None" else labels,
        config=config,
        settings=o.settings(assignments, label_map, **reading, strict=strict),
        split=split,
        folds=folds,
        epochs=epochs,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        wandb=wandb or ("online" if os.environ.get("WANDB_SWEEP_ID") else "off"),
        resume=resume,
    )
    _summarise(run.path)
    say(f"Report: {run.path / 'report.html'}")


def audit(
    arch: o.Arch = None,
    data: o.Data = None,
    labels: o.Labels = None,
    config: o.ConfigFile = None,
    assignments: o.Set = None,
    folds: o.Folds = None,
    epochs: o.Epochs = None,
    seed: o.Seed = None,
    refits: Annotated[
        int, Option(metavar="N", min=0, help="Fits of a supervised model on rotated labels.")
    ] = 3,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    out: o.OutFolder = None,
    resume: o.Resume = False,
    label_map: o.LabelMap = None,
) -> None:
    """Is this score real? Leaky and honest protocols, side by side."""
    from hrvae.report.tables import audit_table
    from hrvae.runs.audit import AUDIT, audit
    from hrvae.runs.executors import executor
    from hrvae.runs.launch import check_out
    from hrvae.runs.settings import resolve
    from hrvae.runs.yaml_text import layered

    flags = {"arch": arch, "data": data, "labels": labels, "folds": folds, "epochs": epochs}
    settings = resolve(layered(config, o.settings(assignments, label_map), **flags, seed=seed))
    check_out(out, resume)
    with executor(jobs, scheduler) as execute:
        path, result = audit(settings, out, execute, refits, resume, progress=True)
    say_table(audit_table(result["checks"]))
    say("\n" + "\n".join(result["findings"]))
    say(f"\nWritten: {path / AUDIT}")


def sweep(
    file: Annotated[Path, Argument(metavar="YAML", help="A sweep file in W&B's format.")],
    data: o.Data = None,
    labels: o.Labels = None,
    assignments: o.Set = None,
    trials: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Default: the file's run_cap, the whole grid, or 20."),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", min=1, help="Seeds to average per trial.")] = 1,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    out: o.OutFolder = None,
    wandb: Annotated[
        str | None,
        Option(metavar=WANDB_MODES, help="Default: online if a W&B key is set up, else offline."),
    ] = None,
    resume: o.Resume = False,
) -> None:
    """Search settings, and score the winner on unseen people."""
    from hrvae.report.pages import write_report
    from hrvae.report.tables import frame_table
    from hrvae.runs import folder, tracking
    from hrvae.runs.executors import executor
    from hrvae.runs.launch import check_out
    from hrvae.runs.search_space import SearchSpace
    from hrvae.runs.sweep import BEST, WINNER, Sweep
    from hrvae.runs.yaml_text import layered

    check_out(out, resume)
    given = layered(None, o.settings(assignments), data=data, labels=labels)
    mode = tracking.settle_mode(wandb or ("online" if tracking.has_key() else "offline"))
    search = Sweep(SearchSpace(file), given, out, trials, seeds, mode)
    with executor(jobs, scheduler) as execute:
        path, board = search.run(execute, resume, progress=True)
    write_report(folder.RunFolder(path / WINNER))
    say_table(frame_table(board.head(10)))
    say("\nThe winner, on the people who took no part in choosing it:\n")
    _summarise(path / WINNER)
    say(f"Fit it on everyone: hrvae fit --config {path / BEST}")


def _summarise(path: Path) -> None:
    from textwrap import fill

    from hrvae.report.tables import marker_table, score_table
    from hrvae.runs.folder import RunFolder

    metrics = RunFolder(path).metrics
    say(fill(metrics["verdict"], 100) + "\n")
    for table in filter(None, (score_table(metrics), marker_table(metrics))):
        say_table(table)
        say()
    caveats = [caveat] if (caveat := metrics["markers"]["lf_hf"]["caveat"]) else []
    skipped = (
        [f"{n} inputs were skipped; the report lists them."]
        if (n := len(metrics["skipped"]))
        else []
    )
    for note in (*metrics["notes"], *caveats, *skipped):
        say(fill(note, 100, initial_indent="- ", subsequent_indent="  "))
    say()
