"""The process of the `torchsponge` command, which `python -m torchsponge` starts too."""

import atexit
import gc
import sys


def run() -> None:
    """Run the command, without collecting garbage among the objects that imports make.

    torch and pandas make a million, all of which stay. Searching them takes a third of a short run.
    """
    modules = 0

    def skip_imported(phase: str, details: dict) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(skip_imported)
    atexit.register(gc.freeze)
    from torchsponge.cli import main

    main(prog_name="torchsponge")


if __name__ == "__main__":
    run()
