"""Every patch of Ray's internals, and every use of a name that Ray keeps private."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def building_without_ray() -> Iterator[None]:
    """Let an RLlib `Algorithm` be built inside this block without starting Ray.

    Ours sample and learn in one process. RLlib would still start a Ray, to store the config for remote runners, and
    would look for its own address on the network. If Ray is running already, nothing is changed.
    """
    import ray

    if ray.is_initialized():
        yield
        return
    real_put = ray.put
    real_address = ray.util.get_node_ip_address
    ray.put = lambda *args, **kwargs: None
    ray.util.get_node_ip_address = lambda: "127.0.0.1"
    try:
        yield
    finally:
        ray.put = real_put
        ray.util.get_node_ip_address = real_address
