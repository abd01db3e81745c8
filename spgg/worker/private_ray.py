"""A private Ray for one machine. It listens on loopback only, and contacts no other host.

`start` changes its process's home, and Ray cannot start twice in a process, so never call it in a user's program.
"""

import os
import shutil
import site
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

# Ray adds some 70 bytes to its temporary folder's path, and a socket's path may have 107.
_LONGEST_TEMPORARY = 20
PREFIX = "spgg"
_folders: list[str] = []


def _temporary_folder() -> str:
    usual = tempfile.gettempdir()
    if len(usual) > _LONGEST_TEMPORARY or not usual.isascii():
        for name in ("TMPDIR", "TEMP", "TMP"):  # without these, Python falls back to the system's own
            os.environ.pop(name, None)
        tempfile.tempdir = None
    return tempfile.mkdtemp(prefix=PREFIX)


def start(cpus: int, gpus: int | None = None, meanwhile: Callable[[], object] = object) -> None:
    """`meanwhile` is called in a thread, while this one waits for Ray's agents."""
    _folders.append(folder := _temporary_folder())
    # Unless it finds this file in its home, Ray asks the clouds' metadata addresses where it is running.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.update(
        SPGG_USER_HOME=str(Path.home()),
        PYTHONUSERBASE=site.getuserbase(),  # `pip install --user` is otherwise found through the home
        HOME=folder,
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="disabled:",
        RAY_enable_worker_prestart="0",  # Tune's actors cannot use those workers
        RAY_prestart_worker_first_driver="0",
    )
    import ray
    from ray._private import node, ray_constants

    ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported before the variable was set
    # One machine needs no autoscaler and no dashboard server, which `ray.init` has no way to leave out.
    node.Node.start_monitor = lambda *args: None
    node.Node.start_api_server = lambda *args, **kwargs: threading.Timer(0.2, meanwhile).start()  # the agents come next
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=gpus,
        include_dashboard=False,
        object_store_memory=2**30,
        _temp_dir=folder,
    )


def restore_home() -> None:
    """In a worker, give the user's code the user's home back."""
    if home := os.environ.get("SPGG_USER_HOME"):
        os.environ["HOME"] = home


def stop() -> None:
    """End every process below this one. A private Ray holds nothing worth an orderly shutdown, which takes seconds."""
    family: set[psutil.Process] = set()
    while fresh := set(psutil.Process().children(recursive=True)) - family:
        family |= fresh
        for process in fresh:  # first, so that none can start another that would be missed
            with suppress(psutil.Error):
                process.suspend()
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    while _folders:
        shutil.rmtree(_folders.pop(), ignore_errors=True)
