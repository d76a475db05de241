"""Where the `popsim` command starts. `python -m popsim` is the same."""

import os
import sys

BY_SIGNAL = 128  # plus the signal's number, is the exit status
INTERRUPTED = BY_SIGNAL + 2


def main() -> None:
    """Imports nothing before it can catch Ctrl-C, since on a cluster imports can take seconds."""
    try:
        import signal

        # Before and after the command, which has its own handler, there is nothing to save.
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
        from popsim import cli
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        from popsim.system.crash_report import report

        sys.exit(report(error))
    try:
        cli.main(prog_name="popsim")
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code > BY_SIGNAL:
            from popsim.system.background import exit_if_busy

            exit_if_busy(ending.code)
        raise


if __name__ == "__main__":
    main()
