"""Distances on a plane, a torus or the globe, or as given. Start at `distances`."""

from metapop._legacy import moved as __getattr__  # noqa: F401  (pickles name this folder as a module)
