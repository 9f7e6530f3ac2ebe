"""The files that keep compiled kernels. Nothing in them can change a result."""

import fnmatch
import hashlib
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_ESTIMATOR = Path(__file__).resolve().parents[1]


class KernelFiles:
    """One for each compiled form of a kernel, with a checksum.

    A kernel holds copies of its callees and constants, so the names have a hash of all the estimator's source.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = Path(function.__code__.co_filename).parent
        self._name = f"{function.__module__.removeprefix('qecid.estimator.')}.{function.__qualname__}"

    def load(self, key: object) -> bytes | None:
        for folder in self._folders():
            with suppress(OSError):
                data = (folder / self._file_name(key)).read_bytes()
                if data[:32] == self._checksum(key, data[32:]):
                    return data[32:]
        return None

    def save(self, key: object, data: bytes) -> None:
        """In the first folder that takes it, whole or not at all."""
        for folder in self._folders():
            draft = folder / f"{uuid.uuid4().hex}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._checksum(key, data) + data)
                draft.replace(folder / self._file_name(key))
            except OSError:
                with suppress(OSError):
                    draft.unlink()
                continue
            for stale in set(folder.glob(f"{self._name}-*.nbc")) - set(folder.glob(f"{self._name}-{_source_hash()}-*")):
                with suppress(OSError):
                    stale.unlink()
            return

    def _folders(self) -> list[Path]:
        own = f"qecid-{_digest(str(_ESTIMATOR))}"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [Path(chosen, own)]
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
        return [self._folder / "__pycache__", Path(home, "numba", own)]

    def _file_name(self, key: object) -> str:
        return f"{self._name}-{_source_hash()}-{_digest(repr(key))}.nbc"

    def _checksum(self, key: object, data: bytes) -> bytes:
        return hashlib.sha256(self._file_name(key).encode() + data).digest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


@cache
def _source_hash() -> str:
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(_ESTIMATOR):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(fnmatch.filter(names, "[!.]*.py")):
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()[:16]
