"""Options of a Dask cluster that listens on loopback alone."""


def two_workers():
    return {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Dask opens its HTTP routes even without a dashboard, by default on the fixed port 8787.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
