import gc
import os
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

# The same examples on every run. For a longer search, add --hypothesis-profile=search.
QUICK = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **QUICK)
settings.register_profile("search", max_examples=500, **QUICK)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare every later garbage collection the million objects that the imports have made."""
    gc.freeze()


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("TORCHSPONGE_DATA")
    if not folder:
        pytest.skip("set TORCHSPONGE_DATA to the folder of public data sets")
    return Path(folder)


@pytest.fixture(params=["cpu", *(["cuda"] if torch.cuda.is_available() else [])])
def device(request):
    return torch.empty(0, device=request.param).device
