"""Reaching a Dask cluster, and making sure that it can run our tasks."""

from typing import Any

from torchsponge.diagnostics import require, warn


def connect(address: str) -> Any:
    """A client that is not the default one."""
    distributed = require("distributed", package="'dask[distributed]'", purpose="A Dask scheduler")
    try:
        # A Client that fails on a malformed address is left half open, and hangs Python's exit.
        distributed.comm.resolve_address(address)
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({error}); "
            "start one with `dask scheduler`, and pass the address that it prints"
        ) from error


def client_of(collection: Any) -> Any:
    """The client that would compute a Dask `collection`, or None for a local scheduler."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(collections=[collection]), "__self__", None)
    return client if hasattr(client, "gather") else None


def check_workers(client: Any) -> None:
    """A process that can't unpickle a task may drop it, and the caller would wait for ever."""

    # As a local function it travels whole, and so needs no torchsponge to arrive.
    def problem() -> str:
        from importlib import import_module

        try:
            import_module("torchsponge").SPONGE  # noqa: B018  (The name loads on first use.)
        except ImportError as error:
            return str(error)
        return ""

    if not client.nthreads():
        warn("The Dask scheduler has no workers yet. The work waits for them.")
    problems = {
        f"worker {name}": text for name, text in client.run(problem, on_error="ignore").items()
    }
    problems["scheduler"] = client.run_on_scheduler(problem)
    for process, text in problems.items():
        if text:
            raise ValueError(
                f"The Dask {process} can't import torchsponge ({text}). Install it for the "
                "scheduler and all workers, and restart them."
            )
