"""A private Ray for one machine. It listens on loopback only, and contacts no other host."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

# Ray adds some 70 bytes to its temporary folder's path, and a socket's path may have 107.
_LONGEST_TEMPORARY = 20
_folders: list[Path] = []


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def address_from_environment() -> str | None:
    return os.environ.get("RAY_ADDRESS") or None


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start(cpus: int | None = None, gpus: int | None = None) -> None:
    import ray
    from ray._private import ray_constants

    short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY and tempfile.gettempdir().isascii()
    folder = Path(tempfile.mkdtemp(prefix="spgg", dir=None if short else "/tmp"))
    _folders.append(folder)
    atexit.register(stop)
    # Unless it finds this file in its home, Ray asks the clouds' metadata addresses where it is running.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    ray_constants.ENABLE_RAY_CLUSTER = False  # this process read the variable below when it imported Ray
    private = {
        "HOME": str(folder),
        "SPGG_USER_HOME": str(Path.home()),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    }
    with environment(private):
        ray.init(
            address="local",
            num_cpus=cpus or usable_cpus(),
            num_gpus=gpus,
            include_dashboard=False,
            object_store_memory=2**30,
            _temp_dir=str(folder),
        )


def restore_home() -> None:
    """In a worker, give the user's code the user's home back."""
    if home := os.environ.get("SPGG_USER_HOME"):
        os.environ["HOME"] = home


def stop() -> None:
    import ray

    if _folders:
        ray.shutdown()
    while _folders:
        shutil.rmtree(_folders.pop(), ignore_errors=True)
