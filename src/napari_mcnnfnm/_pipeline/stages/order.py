"""The stages in the order in which they are fitted, and in which a block passes through them."""

from ..options import Options
from ..stage import Stage
from .along.stage import ChooseAxes
from .background import UseBackground
from .check.stage import KeepWaves
from .false_colour import FalseColour
from .hot_pixels import HotPixels
from .limits import Limits
from .maps.calibration import Calibration, NoisyPixels
from .maps.uneven_noise import UnevenNoise
from .noise import EstimateNoise, PlaneNoise
from .objects import KeepObjects
from .paper import PaperPlaneNoise, PaperSet
from .passes import Passes
from .sets.each_set import EachSet
from .sets.stage import FormSets
from .speckle import Speckle
from .spectra import Spectra
from .stabilise import Stabilise
from .stripes.pick_up import PickUp
from .stripes.stage import Stripes
from .time_lapse.stage import TimeLapse

STAGES: tuple[type[Stage], ...] = (
    Calibration,
    PickUp,
    Stripes,
    Speckle,
    FalseColour,
    EstimateNoise,
    PlaneNoise,
    UnevenNoise,
    ChooseAxes,
    HotPixels,
    NoisyPixels,
    Spectra,
    FormSets,
    TimeLapse,
    EachSet,
    # From here on, the stages work on one set of channels at a time.
    Limits,
    UseBackground,
    Stabilise,
    KeepWaves,
    KeepObjects,
    Passes,
)
PAPER_STAGES = EstimateNoise, PaperPlaneNoise, PaperSet, EachSet, Stabilise, Passes


def stages_for(options: Options) -> tuple[type[Stage], ...]:
    """A strength of 0 returns the input, so it makes no corrections either."""
    kinds = PAPER_STAGES if options.paper_settings else STAGES
    return tuple(kind for kind in kinds if options.removes_noise or not kind.is_correction)
