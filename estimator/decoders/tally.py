"""Decodes a run of shots, and keeps only sums unless asked for more."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from qecid.estimator.decoders.choice import ChosenDecoder
from qecid.estimator.inference import Decisions
from qecid.estimator.numerics import Array
from qecid.estimator.shots import Layout, Packed, Rows, Shard, read_bits
from qecid.identify import InputError


def failures(decisions: Decisions, observables: Packed) -> Array:
    """As in sinter, a discarded shot is no mistake."""
    is_wrong: Array = (decisions.predictions != observables).any(axis=1)
    return is_wrong if decisions.discarded is None else is_wrong & ~decisions.discarded


@dataclass
class Tally:
    shots: int = 0
    mistakes: int | None = None
    log_likelihood: float | None = None
    risk: float = 0
    squared_risk: float = 0
    discards: int = 0
    predictions: Rows = field(default_factory=Rows)
    confidences: Rows = field(default_factory=Rows)
    """A float as eight bytes."""

    @property
    def kept(self) -> int:
        return self.shots - self.discards

    @staticmethod
    def of(decisions: Decisions, observables: Packed) -> "Tally":
        predictions, risks, log_likelihood, discarded = decisions
        mistakes = int(failures(decisions, observables).sum()) if observables.shape[1] else None
        risk, squared_risk = (0, 0) if risks is None else (float(risks.sum()), float(risks @ risks))
        discards = 0 if discarded is None else int(discarded.sum())
        return Tally(len(predictions), mistakes, log_likelihood, risk, squared_risk, discards)

    def __iadd__(self, other: "Tally") -> "Tally":
        # A sum is known only if it is known of every part.
        for name in ("mistakes", "log_likelihood"):
            before, more = getattr(self, name) if self.shots else 0, getattr(other, name)
            setattr(self, name, None if None in (before, more) else before + more)
        self.shots, self.risk = self.shots + other.shots, self.risk + other.risk
        self.squared_risk += other.squared_risk
        self.discards += other.discards
        self.predictions += other.predictions
        self.confidences += other.confidences
        return self


@dataclass(frozen=True)
class Truths:
    """The true logical flips of all shots, as a file or array."""

    source: Any
    file_format: str | None
    num_observables: int
    num_shots: int

    def beside(self, shards: Iterable[Shard]) -> Iterator[Shard]:
        """The shards with these observables."""
        shards = iter(shards)
        first = next(shards)
        chunks = read_bits(self.source, Layout("L", self.num_observables), self.file_format, 1 << 16, first.start)
        waiting, stop = np.zeros((0, (self.num_observables + 7) // 8), np.uint8), first.start
        for shard in chain([first], shards):
            count = len(shard.detectors)
            while len(waiting) < count and (more := next(chunks, None)) is not None:
                waiting = np.concatenate([waiting, more])
            if len(waiting) < count:
                raise self._mismatch(shard.start + len(waiting))
            yield shard._replace(observables=waiting[:count])
            waiting, stop = waiting[count:], shard.start + count
        if stop == self.num_shots and (extra := len(waiting) + sum(map(len, chunks))):
            raise self._mismatch(stop + extra)

    def _mismatch(self, found: int) -> InputError:
        return InputError(
            f"expected observables for {self.num_shots:,} shots, found {found:,}. Check that the files belong together."
        )


@dataclass(frozen=True)
class DecodingJob:
    decoder: ChosenDecoder
    truths: Truths | None = None
    keeps_predictions: bool = False
    keeps_confidences: bool = False

    def __call__(self, shards: Iterable[Shard]) -> Tally:
        tally = Tally()
        for _, detectors, observables in self.truths.beside(shards) if self.truths else shards:
            predictions, risks, *_ = decisions = self.decoder.decide(detectors)
            tally += Tally.of(decisions, observables)
            if self.keeps_predictions:
                tally.predictions.append(predictions)
            if self.keeps_confidences and risks is not None:
                tally.confidences.append((1 - risks).view(np.uint8).reshape(-1, 8))
        return tally
