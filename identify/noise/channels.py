"""Collects channels, error by error, into a noise model's arrays."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode, symplectic_products
from qecid.identify.model import NoiseModel
from qecid.identify.records import Kind


@dataclass
class Channels:
    """Channels in the making. Errors that name the same parameter are tied."""

    names: list[str] = field(default_factory=list)
    rates: dict[str, Fraction | None] = field(default_factory=dict)
    _starts: list[int] = field(default_factory=list)
    _parameters: list[str] = field(default_factory=list)
    _divisors: list[int] = field(default_factory=list)

    def open(self, name: str) -> None:
        self.names.append(name)
        self._starts.append(len(self._parameters))

    def add_error(self, parameter: str, rate: Fraction | None = None, divisor: int = 1) -> None:
        self.rates[parameter] = rate
        self._parameters.append(parameter)
        self._divisors.append(divisor)

    def to_model(
        self,
        kind: Kind,
        detectors: gf2.Bits,
        observables: gf2.Bits,
        *,
        readout_flips: gf2.Bits | None = None,
        code: StabilizerCode | None = None,
        paulis: gf2.Bits | None = None,
    ) -> NoiseModel:
        index = {name: position for position, name in enumerate(self.rates)}
        return NoiseModel(
            parameters=tuple(self.rates),
            rates=tuple(self.rates.values()),
            channel_names=tuple(self.names),
            channel_starts=np.array([*self._starts, len(self._parameters)], np.int64),
            error_parameter=np.array([index[name] for name in self._parameters], np.int64),
            error_divisor=np.array(self._divisors, np.int64),
            detectors=detectors,
            observables=observables,
            readout_flips=gf2.zeros(*detectors.shape) if readout_flips is None else readout_flips,
            kind=kind,
            code=code,
            paulis=paulis,
        )

    def on_code(self, kind: Kind, code: StabilizerCode, paulis: gf2.Bits, readout_flips: gf2.Bits) -> NoiseModel:
        """The model whose error e applies row e of `paulis` and misreads the checks in row e of `readout_flips`."""
        detectors = gf2.reduced(symplectic_products(paulis, code.check_matrix) + readout_flips)
        observables = symplectic_products(paulis, code.logical_matrix)
        return self.to_model(kind, detectors, observables, readout_flips=readout_flips, code=code, paulis=paulis)
