"""Finds the channels whose grain is correlated, and describes each group by its components."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._base.graphs import linked
from .._base.types import Array
from .grain import Grain, components, flat_covariance
from .network import Description, features_of
from .parts import correlation_of

SHARED = 0.12  # Below this correlation, channels count as independent.


class Group(NamedTuple):
    """Their shared grain may be noise or texture, which each component shows for itself."""

    members: list[int]
    axes: Array  # (k, k): The components, from the strongest grain to the weakest.
    descriptions: list[Description]

    @classmethod
    def all_of(cls, grains: Sequence[Grain]) -> list[Self]:
        covariance, groups = flat_covariance(grains) if grains[1:] else np.ones((1, 1)), []
        for members in linked(np.abs(correlation_of(covariance)) > SHARED, len(grains)):
            axes = np.linalg.eigh(covariance[np.ix_(members, members)])[1].T[::-1]
            axes = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
            parts = components([grains[k] for k in members], axes)
            if parts[0].is_enough:
                groups.append(cls(members, axes, list(map(Description.of, parts))))
            else:  # They have too few usable patches in common.
                groups += [cls([k], np.ones((1, 1)), [Description.of(grains[k])]) for k in members]
        return groups

    @property
    def features(self) -> Array:
        return features_of(self.descriptions)
