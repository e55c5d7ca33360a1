"""Evacuation: assign the vehicles of several fleets to municipalities, so that all are out soonest."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
