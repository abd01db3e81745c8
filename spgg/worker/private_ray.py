"""A private Ray for one machine. It listens on loopback only, and contacts no other host.

`start` changes its process's home, and Ray cannot start twice in a process, so never call it in a user's program.
"""

import os
import shutil
import site
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from spgg import imports

# Ray adds some 70 bytes to its temporary folder's path, and a socket's path may have 107.
_LONGEST_TEMPORARY = 20
PREFIX = "spgg"
_folders: list[str] = []
# A raylet insists on two agents, and waits for each port that is 0. These just wait for the raylet's end.
_RAYLET_FLAGS = (
    *(f"--{agent}_agent_command=/bin/sh -c 'read line'" for agent in ("dashboard", "runtime_env")),
    *(
        f"--{name}_port=-1"
        for name in ("metrics_agent", "metrics_export", "dashboard_agent_listen", "runtime_env_agent")
    ),
    "--num_prestart_python_workers=1",
)


def _temporary_folder() -> str:
    usual = tempfile.gettempdir()
    if len(usual) > _LONGEST_TEMPORARY or not usual.isascii():
        for name in ("TMPDIR", "TEMP", "TMP"):  # without these, Python falls back to the system's own
            os.environ.pop(name, None)
        tempfile.tempdir = None
    return tempfile.mkdtemp(prefix=PREFIX)


def _without_helpers() -> None:
    """One machine needs no autoscaler, dashboard or agents. They take seconds, and `ray.init` cannot leave them out."""
    from ray._private import node, ray_constants, services, utils

    start_process = services.start_ray_process

    def start_plainly(command: list[str], kind: str, *args: Any, **kwargs: Any) -> Any:
        if kind != ray_constants.PROCESS_TYPE_RAYLET or os.name != "posix":
            return start_process(command, kind, *args, **kwargs)
        raylet = start_process([*command, *_RAYLET_FLAGS], kind, *args, **kwargs)
        imports.load("ray.tune")  # while the raylet and its first worker start
        # Tune's actors ask for a runtime environment that copies some variables. Here they inherit them all.
        actors = sys.modules["ray.tune.execution.class_cache"]
        actors.DEFAULT_ENV_VARS.clear()
        actors.ENV_VARS_TO_PROPAGATE.clear()
        return raylet

    services.start_ray_process = start_plainly
    utils.get_dashboard_dependency_error = ImportError  # finding out would import them all
    node.Node.start_monitor = node.Node.start_api_server = lambda *args, **kwargs: None
    ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported before its variable was set


def start(cpus: int, gpus: int | None = None) -> None:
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
        RAY_enable_metrics_collection="0",
        RAY_enable_worker_prestart="1",
        RAY_prestart_worker_first_driver="0",
        # A raylet often finds its own object store not yet listening, and would wait a second to try again.
        RAY_raylet_client_connect_timeout_milliseconds="10",
        RAY_raylet_client_num_connect_attempts="1000",
        RAY_preload_python_modules="spgg.worker.preload",
    )
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Ray would set it only after the preload has imported NumPy
    for name in ("RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_RUNTIME_ENV_HOOK"):  # only an agent could set these up
        os.environ.pop(name, None)
    imports.load("ray")
    _without_helpers()
    sys.modules["ray"].init(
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
