"""The command `ptw analyze`: its options, and its three formats of output."""

from __future__ import annotations

import json
import math
import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ptw.cli import options
from ptw.cli.options import option
from ptw.cli.progress import progress
from ptw.cli.terminal import say, say_table, say_wrapped, warn
from ptw.errors import InputError

if TYPE_CHECKING:
    from ptw.real_trial.coded import CodedFindings
    from ptw.real_trial.findings import Findings


class AnalysisFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def analyze(
    data: Annotated[
        Path | None,
        typer.Argument(help="A row a patient: text, Excel, SAS, Stata, SPSS or Parquet."),
    ] = None,
    counts: Annotated[
        list[str] | None, option("[ARM=]S/N", "Successes and patients, once for each arm.")
    ] = None,
    design: Annotated[
        Path | None, option("FILE", "The trial's design: replay it, decide, and test by it.")
    ] = None,
    arm: Annotated[str | None, option("COLUMN", "The column of treatments.")] = None,
    outcome: Annotated[str | None, option("COLUMN", "The column of outcomes.")] = None,
    success_value: Annotated[
        list[str] | None, option("V[,V]", "The outcomes that are a success.")
    ] = None,
    failure_value: Annotated[
        list[str] | None, option("V[,V]", "The outcomes that are a failure.")
    ] = None,
    lost_value: Annotated[
        str | None, option("V", "The outcome that is lost for good, not pending.")
    ] = None,
    better: Annotated[
        str | None, option("WAY", "higher, or lower: then a yes or a count is of a bad event.")
    ] = None,
    numeric: Annotated[bool, typer.Option("--numeric", help="The outcome is a number.")] = False,
    ordered: Annotated[
        str | None, option("V,V,...", "The outcome's categories, from worst to best.")
    ] = None,
    utilities: Annotated[
        str | None, option("U,U,...", "Their scores; evenly from 0 to 1 by default.")
    ] = None,
    time: Annotated[str | None, option("COLUMN", "The outcome, as a censored time.")] = None,
    event: Annotated[str | None, option("COLUMN", "Tells whether the event was seen.")] = None,
    event_value: Annotated[
        list[str] | None, option("V[,V]", "Its codes for an event; the rest are censored.")
    ] = None,
    where: Annotated[
        list[str] | None, option("COLUMN=V[,V]", "Keep only these rows; != leaves them out.")
    ] = None,
    count: Annotated[str | None, option("COLUMN", "The patients that a row stands for.")] = None,
    missing: Annotated[list[str] | None, option("[COLUMN=]V[,V]", "Codes for no value.")] = None,
    blank: Annotated[
        list[str] | None, option("[COLUMN=]V", "What a blank outcome or event means, such as N.")
    ] = None,
    id: Annotated[
        str | None, option("COLUMN[,COLUMN]", "Tells patients apart; none if each row is one.")
    ] = None,
    order_by: Annotated[str | None, option("COLUMN", "Gives the order of enrolment.")] = None,
    enrolled: Annotated[str | None, option("COLUMN", "When each patient was assigned.")] = None,
    responded: Annotated[str | None, option("COLUMN", "When each response came.")] = None,
    early: Annotated[
        str | None, option("COLUMN=VALUE", "The design's early endpoint, and its good value.")
    ] = None,
    endpoint: Annotated[
        list[str] | None, option("NAME=COLUMN", "Another endpoint's column, parameter or visit.")
    ] = None,
    time_unit: Annotated[
        str | None, option("UNIT", "The design's, for dates: days, weeks, months or years.")
    ] = None,
    opened: Annotated[str | None, option("WHEN", "The design's time 0.")] = None,
    cutoff: Annotated[str | None, option("WHEN", "When the data were taken.")] = None,
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet.")] = None,
    encoding: Annotated[str | None, option("NAME", "Of the file's text, such as cp1251.")] = None,
    control: Annotated[str | None, option("NAME", "The arm to compare the others with.")] = None,
    prior: Annotated[
        list[str] | None,
        option("[ARM=]A,B", "The prior; for a beta, Jeffreys' 0.5,0.5 by default."),
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="Of the intervals.")] = 0.95,
    margin: Annotated[
        str | None, option("D", "Better means better by more than this, or odds_ratio=0.8.")
    ] = None,
    joint: Annotated[
        list[str] | None, option("STATEMENT", "Its probability, as 't1<0.7 and t2>0.7'.")
    ] = None,
    future: Annotated[
        str | None, option("N[,N...]", "Predict with N more patients an arm.")
    ] = None,
    threshold: Annotated[
        float | None, option("P", "The P(better) that ends the trial in success; 0.975.")
    ] = None,
    statistic: Annotated[
        str | None, option("NAME", "successes, difference, mann-whitney or log-rank.")
    ] = None,
    alternative: Annotated[str | None, option("SIDE", "two-sided, better or worse.")] = None,
    conditional: Annotated[
        bool, typer.Option("--conditional", help="Keep only reruns with the observed arm sizes.")
    ] = False,
    final: Annotated[
        bool, typer.Option("--final", help="The trial has ended, even if short of its plan.")
    ] = False,
    log: Annotated[
        Path | None, option("FILE", "The looks that were held. They are never recomputed.")
    ] = None,
    look: Annotated[
        bool, typer.Option("--look", help="Hold the next look on all these data, and log it.")
    ] = False,
    overrule: Annotated[
        list[str] | None, option("NAME", "Log that the committee did not follow this decision.")
    ] = None,
    note: Annotated[str | None, option("TEXT", "Log this with the latest look.")] = None,
    coded: Annotated[
        bool, typer.Option("--coded", help="Show no arm's name or outcome, here or in the report.")
    ] = False,
    resamples: options.Resamples = None,
    adjusted_trials: Annotated[
        int | None, options.whole("Trials at each effect, for the adjusted figures; 0 skips them.")
    ] = None,
    seed: options.Seed = None,
    next_levels: Annotated[
        list[str] | None, option("COVARIATE=LEVEL", "The next patient's level.", "--next")
    ] = None,
    plugin: options.Plugins = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
    format: Annotated[
        AnalysisFormat, typer.Option(case_sensitive=False, help="Of the output.")
    ] = AnalysisFormat.TABLE,
    report: options.Report = False,
    out: Annotated[
        Path | None, option("DIR", "The report's folder; by default results/<data>-analysis.")
    ] = None,
) -> None:
    """Analyze a real trial: posteriors, prediction, and tests.

    \b
      ptw analyze --counts 17/31 --counts 56/69
      ptw analyze trial.csv --design design.toml
      ptw analyze cut.csv --design design.toml --log trial.log --look
    """
    from ptw.commands.analyzing import analyze_and_report
    from ptw.data.read_options import ReadOptions
    from ptw.parallel.sharing import Sharing
    from ptw.parallel.tasks import Machines
    from ptw.real_trial.request import Request
    from ptw.reports.files import REPORT

    if out and not report:
        raise InputError("--out: is the folder for --report; add that, or redirect the output")
    request = Request(
        data=data,
        counts=tuple(counts or ()),
        design=design,
        plugins=tuple(plugin or ()),
        columns=ReadOptions(
            arm=arm,
            outcome=outcome,
            order=order_by,
            event=event,
            enrolled=enrolled,
            responded=responded,
            sheet=sheet,
            early=early,
            endpoint=tuple(endpoint or ()),
            time=time,
            count=count,
            id=id,
            encoding=encoding,
            where=tuple(where or ()),
            missing=tuple(missing or ()),
            blank=tuple(blank or ()),
            event_value=tuple(event_value or ()),
        ),
        success_value=tuple(success_value or ()),
        failure_value=tuple(failure_value or ()),
        lost_value=lost_value,
        numeric=numeric,
        ordered=() if ordered is None else tuple(part.strip() for part in ordered.split(",")),
        utilities=() if utilities is None else tuple(utilities.split(",")),
        better=better,
        time_unit=time_unit,
        opened=opened,
        cutoff=cutoff,
        control=control,
        prior=tuple(prior or ()),
        level=level,
        margin=margin,
        joint=tuple(joint or ()),
        future=() if future is None else (future,),
        threshold=threshold,
        alternative=alternative,
        statistic=statistic,
        resamples=resamples,
        conditional=conditional,
        final=final,
        log=log,
        look=look,
        overrule=tuple(overrule or ()),
        note=note,
        coded=coded,
        adjusted_trials=adjusted_trials,
        seed=seed,
        next_levels=tuple(next_levels or ()),
    )
    stem = data.stem if data else "counts"
    folder = out or Path("results", f"{stem}-coded" if coded else f"{stem}-analysis")
    sharing = Sharing(Machines(workers))
    if not quiet:
        sharing.announce = warn
        sharing.display = partial(progress, quiet=False)
    found = analyze_and_report(request, folder if report else None, sharing, folder)
    for warning in found.warnings:
        warn(f"warning: {warning}")
    writers = {
        AnalysisFormat.TABLE: _as_table,
        AnalysisFormat.CSV: _as_csv,
        AnalysisFormat.JSON: _as_json,
    }
    writers[format](found)
    if report:
        warn(f"Wrote {folder / REPORT}")


def _as_table(found: Findings | CodedFindings) -> None:
    from ptw.real_trial.coded import CodedFindings
    from ptw.real_trial.wording import describe

    sections = found.sections() if isinstance(found, CodedFindings) else describe(found)
    for index, section in enumerate(sections):
        say(("\n" if index else "") + section.heading)
        if section.table:
            say_table(section.table)
        for line in section.lines:
            text = line.lstrip()
            indent = 2 + len(line) - len(text)
            say_wrapped(text, " " * indent, widest=1000)


def _as_csv(found: Findings | CodedFindings) -> None:
    from ptw.real_trial.coded import CODED, CodedFindings
    from ptw.real_trial.wording import context
    from ptw.results.csv_text import csv_chunks

    for line in [CODED] if isinstance(found, CodedFindings) else context(found):
        warn(line)
    sys.stdout.buffer.writelines(csv_chunks(*found.table()))


def _as_json(found: Findings | CodedFindings) -> None:
    def plain(value: Any) -> Any:
        """Put None for each NaN or infinity, which JSON cannot hold."""
        if isinstance(value, dict):
            return {key: plain(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    columns, table = found.table()
    rows = [dict(zip(columns, row, strict=True)) for row in table]
    say(json.dumps(plain(found.facts() | {"results": rows}), indent=2))
