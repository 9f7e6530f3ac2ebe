"""Shortens the start of a command, most of which goes into imports."""

import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "polynomial")


@contextmanager
def quick_imports() -> Iterator[None]:
    # Libraries and large models are many small objects without cycles, which the collector would keep walking.
    gc.set_threshold(200_000, 50, 100)
    # Idle BLAS threads would spin for 2^28 cycles, on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    _defer_parts_of_numpy()
    yield
    gc.freeze()


def _defer_parts_of_numpy() -> None:
    """SciPy runs `from numpy import *`, which would load them all. They now load when first used."""
    import numpy as np

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, part, module)
