"""The command as a process of its own, with the interpreter set up for a short life.

`main` alone gives the same results, and is what to call from Python.
"""

import atexit
import gc
import os
import sys


def program() -> None:
    """Run `main`, and end the process without freeing its objects one by one."""
    code: object = None

    @atexit.register  # The first to be registered runs last.
    def leave() -> None:
        if not isinstance(code, int):
            return
        try:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
        except (OSError, ValueError):
            return  # Python's own way out reports that.
        os._exit(code)

    gc.set_threshold(0)  # Imports make no garbage; `main` sets the threshold for the work.
    # After freeing a block this large, glibc reuses the memory of arrays and stops returning it.
    bytes(2**22)
    from opamp_synth.cli.main import main

    try:
        main()
    except SystemExit as end:
        code = end.code or 0
        raise


# CPython keeps frames in chunks of 16 kB, and maps and unmaps one for each call that crosses the
# edge, which deep imports do thousands of times. A frame this large gets a chunk with room for all.
program.__code__ = program.__code__.replace(co_stacksize=2**15)
