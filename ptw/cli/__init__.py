"""The command line: parse, call, print. Commands import what they need, so that help is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from ptw.cli import analyze, explain, init, optimize, parts, plan, results, run, trial
from ptw.cli.streams import guard_streams
from ptw.cli.terminal import INTERRUPTED, warn
from ptw.errors import InputError, RunError, system_errors
from ptw.interrupts import interrupt_assured
from ptw.version import __version__

app = typer.Typer(
    help="Simulate, compute, plan and analyze response-adaptive clinical trials.",
    epilog="Start with: ptw init, then ptw simulate scenario.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(init.init)
app.command()(explain.explain)
app.command()(run.simulate)
app.command(context_settings={"ignore_unknown_options": True})(run.exact)
app.command()(plan.plan)
app.command()(optimize.optimize)
app.command()(trial.trial)
app.command()(analyze.analyze)
app.command()(results.report)
app.command()(results.check)
app.command()(parts.rules)
app.command()(parts.schema)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ptw {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _tune_garbage_collector() -> None:
    """Skip the objects that imports make, since searching them takes a fifth of start-up."""
    modules_seen = 0

    def freeze_after_imports(phase: str, details: object) -> None:
        nonlocal modules_seen
        if len(sys.modules) > modules_seen + 20:
            gc.freeze()
        modules_seen = len(sys.modules)

    gc.set_threshold(100_000)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)


def main() -> None:
    """Run the `ptw` program: set the process up, and then run the command."""
    output = guard_streams()
    # Work is shared among processes, which threads of linear algebra would only crowd.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _tune_garbage_collector()
    try:
        with interrupt_assured():
            run_command(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as end:
        sys.stdout.flush()
        failure = output.failure
        # A reader such as `head` leaves once it has what it wants.
        if failure and not isinstance(failure, BrokenPipeError) and end.code in (0, 1):
            warn(f"error: standard output: cannot be written ({failure.strerror}); redirect it")
            sys.exit(3)
        raise


def run_command(arguments: list[str]) -> None:
    """Run a command. Exit 0 if done, 1 if a check failed, 2 on bad input, or 3 if cut short."""
    try:
        with system_errors():
            app(arguments, prog_name="ptw")
    except (InputError, RunError) as error:
        warn(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        warn("error: out of memory; use fewer workers or patients, or a larger machine")
        sys.exit(3)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
