"""A private Ray's workers import this as they start, while Tune is still getting ready to give them a trial."""

from spgg import imports

imports.load("spgg.worker.trial", "spgg.worker.training")
