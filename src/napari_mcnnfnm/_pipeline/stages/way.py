"""The way of a block: in through these stages from the first to the last, and back out."""

from typing import Any

from .components import Components
from .each_set import EachSet
from .film import Film
from .gaps import FillGaps
from .hot_pixels import HotPixels
from .mosaic import Mosaic
from .plane_noise import PlaneNoise
from .residual import Gate, Residual
from .saturation import Saturation
from .speckle import Speckle
from .spectra import Spectra
from .spots import Spots
from .stabilise import Stabilise
from .stage import Case, Finished, Piece, Stage
from .stripes import Stripes

_ON_THE_BLOCK = (Stripes, Speckle, PlaneNoise, Mosaic, HotPixels, Film, Spectra)
_ON_EACH_SET = (
    Saturation,
    Gate,
    Stabilise,
    Residual,
    Spots,
    FillGaps,
    Components,
)  # and its passes


def _fitted(kinds: tuple[type[Stage[Any, Any]], ...], case: Case) -> tuple[Stage[Any, Any], ...]:
    return tuple(stage for kind in kinds if (stage := kind.fit(case)))


def way_of(case: Case) -> tuple[Stage[Piece, Finished], ...]:
    return *_fitted(_ON_THE_BLOCK, case), EachSet.around(_fitted(_ON_EACH_SET, case), case)
