"""Judging one member of a chain in a structure that mixes all the members' coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.design.fitted import SectionChain
from dspcore.filters import Stability
from dspcore.filters.filter import Filter
from dspcore.filters.stage import Sampling, to_decibels

_RINGING_GAIN = 1e4


@dataclass(frozen=True)
class MemberWithError(Filter):
    """Some members as designed, whose response also carries all the quantization error of the chain.

    The error is referred back through the other members, but not magnified where they attenuate.
    """

    own: Filter
    """These members' sections, as designed."""
    rest: Filter
    """The other members' sections, as designed."""
    quantized: Filter
    """All the sections, as realized."""

    @classmethod
    def of(cls, chain: SectionChain, members: frozenset[int], quantized: Filter, following: Filter) -> Self:
        owned, rate = list(zip(chain.sections, chain.members, strict=True)), quantized.sample_rate_hz
        own = Filter(rate, tuple(section for section, member in owned if member in members))
        rest = Filter(rate, tuple(section for section, member in owned if member not in members))
        return cls(rate, (*own.stages, *following.stages), own, rest, quantized)

    def response(self, frequencies_hz: ArrayLike) -> Complexes:
        own, rest = self.own.response(frequencies_hz), self.rest.response(frequencies_hz)
        following = Filter(self.sample_rate_hz, self.stages[len(self.own.stages) :])
        with np.errstate(all="ignore"):
            error = self.quantized.response(frequencies_hz) - own * rest
            referred = error * np.exp(-1j * np.angle(rest)) / np.maximum(np.abs(rest), 1)
            # Next to a pole on the circle, any detuning gives an error as large as the gain itself.
            is_near_pole = (self.rest.stability is not Stability.STABLE) & ~(np.abs(rest) < _RINGING_GAIN)
            return np.asarray(
                (own + np.where(is_near_pole, 0, referred)) * following.response(frequencies_hz)
            )

    def gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        return to_decibels(self.response(frequencies_hz))

    @cached_property
    def sampling(self) -> Sampling:
        own = Filter(self.sample_rate_hz, self.stages).sampling
        return own._replace(poles=np.concatenate([own.poles, self.rest.poles]))
