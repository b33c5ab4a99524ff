"""The `crossdiff` command: finds the subcommand, and turns errors into one message."""

import atexit
import gc
import io
import os
import pkgutil
import sys
from importlib import import_module

import click

from crossdiff import __version__
from crossdiff.cli import commands
from crossdiff.cli.output import fail
from crossdiff.cli.repeats import refuse_repeats
from crossdiff.errors import CrossdiffError, InputError, SolverError, unknown
from crossdiff.runtime.allocator import keep_freed_memory
from crossdiff.runtime.launcher import LONE_PROCESS, is_alone, is_root


class _Commands(click.Group):
    """The modules of `cli.commands`; a trailing underscore keeps a keyword out of a file name."""

    def _modules(self) -> dict[str, str]:
        return {m.name.rstrip("_"): m.name for m in pkgutil.iter_modules(commands.__path__)}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        modules = self._modules()
        if cmd_name not in modules:
            raise InputError(unknown("command", cmd_name, modules))
        command: click.Command = import_module(f"{commands.__name__}.{modules[cmd_name]}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            refuse_repeats(command, rest)
        return name, command, rest


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="crossdiff")
@click.pass_context
def crossdiff(context: click.Context) -> None:
    """Analyse, simulate and continue reaction-cross-diffusion systems.

    Exit status: 0 done, 1 a verify mismatch, 2 bad input, 3 solver failure.
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main() -> None:
    # One thread a rank: BLAS reads this when NumPy loads it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for pydantic's plugins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if is_alone():
        os.environ.update(LONE_PROCESS | os.environ)
    # Importing SymPy and DOLFINx makes a quarter of a million lasting objects. Collecting among
    # them, then and at exit, would take a fifth of a short command's time.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack k² or Greek letters
        sys.stdout.reconfigure(errors="replace")
    if not is_root():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    try:
        sys.exit(crossdiff.main(prog_name="crossdiff", standalone_mode=False) or 0)
    except click.ClickException as error:
        fail(InputError(error.format_message()))
    except click.Abort:
        sys.exit(130)
    except CrossdiffError as error:
        fail(error)
    except MemoryError:
        fail(SolverError("out of memory. Use a coarser mesh, or more ranks on more machines."))
    except OSError as error:
        fail(InputError(f"{error.filename or 'input or output'}: {error.strerror or error}."))
    except Exception as error:
        if os.environ.get("CROSSDIFF_TRACEBACK"):
            raise
        cause = (str(error).strip().splitlines() or [""])[-1][:200]
        fail(
            SolverError(
                f"crossdiff itself has failed ({type(error).__name__}: {cause}). This is a fault "
                "of the program; with CROSSDIFF_TRACEBACK=1 it prints what a report needs."
            )
        )
