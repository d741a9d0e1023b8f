"""The entry point of the `trueheat` command."""

import signal
import sys


def main() -> None:
    # While modules load there is nothing to clean up, so Ctrl-C may end the process at once.
    # As an exception it would print a traceback, or turn into a library's ImportError.
    interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from trueheat.cli.commands import command_line

    run = command_line(sys.argv[1:])
    if interruptible:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    run(prog_name="trueheat")
