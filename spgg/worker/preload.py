"""The imports that a private Ray's workers make as they start. The first does so while Tune is still getting ready."""

from spgg import imports
from spgg.worker import private_ray

imports.load("spgg.worker.trial")
private_ray.restore_home()  # before any kernel chooses the folder of its cache
imports.load("spgg.worker.training")
