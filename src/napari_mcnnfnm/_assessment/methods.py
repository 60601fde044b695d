"""Writes what a paper's methods section needs to say of a denoising."""

from .._base.version import __version__
from .._noise.maps import SigmaMap
from .._noise.parts import channel_in_name
from .._pipeline.plan import Plan

CITATION = (
    'Y. Shan, D. Hu, Z. Wang and T. Jia, "Multi-channel Nuclear Norm Minus Frobenius Norm '
    'Minimization for Color Image Denoising", Signal Processing 207 (2023), 108959'
)
_MOST_LISTED = 4
_STEPS = {
    "remove_stripes": "Offsets of rows and columns, and periodic pick-up, were subtracted first.",
    "remove_hot_pixels": "Hot and dead pixels were replaced by their neighbours' values first.",
    "channels_apart": "Each channel was denoised on its own.",
    "keep_spots": "Small bright objects were given their light back (keep_spots).",
}


def _model(plan: Plan) -> str:
    """Return the model's numbers, or nothing if one model does not describe the noise."""
    noise, parts = plan.noise, []
    if len(noise.channels) > _MOST_LISTED or plan.findings.per_plane:
        return ""
    for c, channel in enumerate(noise.channels):
        text = f"standard deviation {channel.sigma:.3g}"
        if channel.slope:
            sign = "-" if channel.intercept < 0 else "+"
            text = f"variance {channel.slope:.4g} x intensity {sign} {abs(channel.intercept):.4g}"
        text += ", varying across the field" * bool(channel.by_place)
        text += ", spatially correlated" * (noise.covariances((c,)) is not None)
        name = channel_in_name(plan.image.channel_names, c)
        parts.append(f"{name}: {text}" if len(noise.channels) > 1 else text)
    return f" ({'; '.join(parts)})"


def _noise(plan: Plan, numbers: str) -> str:
    options, maps = plan.options, plan.noise.maps
    if isinstance(options.sigma, SigmaMap):
        return "The noise was given as a map of standard deviations."
    if options.noise == "speckle":
        return "The noise was taken as speckle, and was measured and removed in the logarithms."
    if maps:
        return (
            "Each pixel was corrected to the mean gain and offset of the camera's calibration, "
            f"which also gave the noise{numbers}."
        )
    if options.sigma is not None:
        return f"A fixed noise model was used{numbers}."
    assumed = "" if options.noise == "auto" else f", and was assumed to be {options.noise}"
    where = "plane" if plan.findings.per_plane else "image"
    return f"The noise was measured on each {where} itself{numbers}{assumed}."


def _planes(plan: Plan) -> str:
    findings = plan.findings
    uses = ["Frames shared their appearance, and were not averaged over time."]
    uses = uses * findings.is_time_lapse
    uses += ["Neighbouring planes were denoised together."] * (findings.stack is not None)
    is_stack = plan.image.layout.plane_count > 1
    return " ".join(uses) or "Each plane was denoised on its own." * is_stack


def how_it_was_denoised(plan: Plan, *, with_numbers: bool = True) -> str:
    options = plan.options
    preset = f"the preset {options.preset!r}" if isinstance(options.preset, str) else options.preset
    sentences = [
        f"Images were denoised with napari-mcnnfnm {__version__}, which builds on MC-NNFNM "
        f"({CITATION}), with {preset} and a strength of {options.strength_in_words}.",
        _noise(plan, _model(plan) * with_numbers),
        _planes(plan),
        *(text for name, text in _STEPS.items() if getattr(options, name)),
        f"Results were stored as {plan.pipeline.dtype.name}.",
    ]
    return " ".join(filter(None, sentences))
