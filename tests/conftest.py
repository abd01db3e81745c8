import os

import pytest
import torch
from hypothesis import settings

from spgg import devices, embedded

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)
os.environ["RAY_ADDRESS"] = "local"  # never a cluster of the user's


@pytest.fixture(scope="session")
def local_ray():
    embedded.start(cpus=2)
    yield
    embedded.stop()


@pytest.fixture
def tensor_code(monkeypatch):
    """Call it to send CPU tensors down the path that a GPU takes."""
    return lambda: monkeypatch.setattr(devices, "compiled", lambda device: False)
