"""The stages in the order in which they are fitted, and in which a block passes through them."""

from ..options import Options
from ..stage import Stage
from .along.stage import ChooseAxes
from .alpha import Alpha
from .check.stage import CheckRemoved
from .components import Components
from .gaps import FillGaps
from .hot_pixels import HotPixels
from .limits import Limits
from .maps.calibration import Calibration
from .maps.given import GivenMap
from .maps.measured import MeasuredMap
from .maps.noisy_pixels import NoisyPixels
from .maps.pooled import PooledMap
from .mosaic import FindMosaic, Mosaic
from .noise import EstimateNoise
from .paper import PaperNoise, PaperPlaneNoise, PaperSet
from .plane_noise import PlaneNoise
from .residual import Gate, Residual
from .rounding import Rounding
from .sets import DescribeChannels, FormSets
from .speckle import Speckle
from .spectra.stage import Spectra
from .spots import Spots
from .stabilise import Stabilise
from .stripes.pick_up import PickUp
from .stripes.stage import Stripes
from .time_lapse.stage import TimeLapse

STAGES: tuple[type[Stage], ...] = (
    Alpha,
    Calibration,
    PickUp,
    Stripes,
    Speckle,
    GivenMap,
    EstimateNoise,
    Rounding,
    FindMosaic,
    ChooseAxes,
    PlaneNoise,
    PooledMap,
    Mosaic,
    DescribeChannels,
    HotPixels,
    NoisyPixels,
    Spectra,
    FormSets,
    TimeLapse,
    # From here on, the stages work on one set of channels at a time.
    Limits,
    Gate,
    Stabilise,
    Residual,
    MeasuredMap,
    Spots,
    CheckRemoved,
    FillGaps,
    Components,
)
PAPER_STAGES = (
    Alpha,
    PaperNoise,
    Rounding,
    PaperPlaneNoise,
    PaperSet,
    Stabilise,
    FillGaps,
    Components,
)


def stages_for(options: Options) -> tuple[type[Stage], ...]:
    return PAPER_STAGES if options.paper_settings else STAGES
