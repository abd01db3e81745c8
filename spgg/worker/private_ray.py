"""A private Ray for one machine. It listens on loopback only, contacts no other host, and is closed to other users.

`start` changes its process's home, and Ray cannot start twice in a process, so never call it in a user's program.
"""

import os
import secrets
import shutil
import site
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from spgg import imports, ray_internals

# The name of Ray's temporary folder, by which a private Ray is told from a node of a cluster.
FOLDER_NAME = "spgg"
# A socket's path may have 107 bytes. Our two folders and Ray's add up to 82 to that of the system's temporary folder.
_LONGEST_TEMPORARY_PATH = 20
_OBJECT_STORE_BYTES = 2**30

_folders_to_remove: list[Path] = []


def _make_private_folder() -> Path:
    """Make a temporary folder that only this user can enter, with a path that is short enough for Ray's sockets."""
    usual = tempfile.gettempdir()
    if len(usual) > _LONGEST_TEMPORARY_PATH or not usual.isascii():
        for name in ("TMPDIR", "TEMP", "TMP"):  # without these, Python falls back to the system's folder
            os.environ.pop(name, None)
        tempfile.tempdir = None
    return Path(tempfile.mkdtemp(prefix="spgg"))


def _set_variables(home: Path) -> None:
    """Set the environment that Ray reads on import, and that its processes inherit."""
    os.environ.update(
        SPGG_USER_HOME=str(Path.home()),
        PYTHONUSERBASE=site.getuserbase(),  # `pip install --user` is otherwise found through the home
        HOME=str(home),
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on any system, this keeps Ray on loopback
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="disabled:",
        # Every user of the machine can reach loopback. So this Ray has a token, whatever the user's clusters have.
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(32),
    )
    os.environ.pop("RAY_AUTH_TOKEN_PATH", None)
    os.environ.update(ray_internals.QUICK_START_VARIABLES)
    os.environ[ray_internals.PRELOAD_VARIABLE] = "spgg.worker.preload"
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Ray would set it only after the preload has imported NumPy
    for name in ("RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_RUNTIME_ENV_HOOK"):  # these need an agent, and we start none
        os.environ.pop(name, None)


def start(cpus: int, gpus: int | None = None) -> None:
    """Start the private Ray and connect this process to it. With `gpus=None`, Ray counts the machine's GPUs."""
    home = _make_private_folder()
    _folders_to_remove.append(home)
    # Unless it finds this file in its home, Ray asks the clouds' metadata addresses where it is running.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    _set_variables(home)
    imports.load("ray")
    ray_internals.start_without_helpers(
        # Ray opens the folder that it is given to every user, so it gets one inside ours.
        folder=home / FOLDER_NAME,
        meanwhile=lambda: imports.load("ray.tune"),
        num_cpus=cpus,
        num_gpus=gpus,
        object_store_memory=_OBJECT_STORE_BYTES,
    )


def restore_home() -> None:
    """In a worker, give the user's code the user's home back."""
    if "SPGG_USER_HOME" in os.environ:
        os.environ["HOME"] = os.environ["SPGG_USER_HOME"]


def stop() -> None:
    """Kill every process below this one, and remove Ray's files.

    A private Ray holds nothing that is worth an orderly shutdown, which takes seconds.
    """
    # All are suspended first, so that none can start another process that would be missed.
    suspended: set[psutil.Process] = set()
    while running := set(psutil.Process().children(recursive=True)) - suspended:
        for process in running:
            with suppress(psutil.Error):
                process.suspend()
        suspended |= running
    for process in suspended:
        with suppress(psutil.Error):
            process.kill()
    while _folders_to_remove:
        shutil.rmtree(_folders_to_remove.pop(), ignore_errors=True)
