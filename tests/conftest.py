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


@pytest.fixture
def in_process(monkeypatch, local_ray):
    """Train each trial here, in place of Tune, which spends seconds on new actors for every sweep."""
    from spgg import trial
    from tune_jobs.engine import tuning

    def fit(stacks, folder, *rest):
        failures = {}
        for news in (news for stack in stacks for news in trial.run(stack, 0, "here")):
            failures |= news.failures
            for files in news.files:
                folder.add_trial(files)
        return failures

    monkeypatch.setattr(tuning, "fit", fit)
