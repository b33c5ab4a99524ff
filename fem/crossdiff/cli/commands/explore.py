"""`crossdiff explore`."""

import os
import sys

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit
from crossdiff.errors import InputError
from crossdiff.runtime.launcher import may_have_other_ranks


@click.command("explore")
@click.argument("case")
@options.set_option
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="By default, any free one.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@options.json_option
def command(case: str, settings: tuple[str, ...], port: int, no_browser: bool) -> None:
    """Play with a case on a live page."""
    if may_have_other_ranks():
        raise InputError(
            "explore runs on one rank. Start it without mpirun; `run` takes the case that it saves on any number."
        )
    loaded = options.load(case, settings)
    from crossdiff.explore.server import serve

    def announce(url: str) -> None:
        emit({"url": url}, f"url: {url}\nCtrl-C ends the server.")
        # Without a screen, a browser for terminals would take this one over.
        has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {
            *os.environ
        }
        if has_screen and not no_browser:
            import threading
            import webbrowser

            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    serve(loaded, port, announce)
