"""Warns if a channel that was only guessed to be alpha may be another stain."""

from collections.abc import Iterator

from ..._base.advice import Advice, Offer
from ..._noise.sample import Sample
from ..options import Options
from ..stage import Findings, Stage


class Alpha(Stage):
    @classmethod
    def advise(cls, sample: Sample, options: Options, findings: Findings) -> Iterator[Advice]:
        if sample.alpha_varies and not sample.image.alpha_is_sure:
            axis, last_axis = findings.layout.channel_axis, len(findings.layout.shape) - 1
            yield Advice(
                "The last channel is taken as alpha and left unchanged, but it is not constant. "
                "If it is another stain, give ",
                Offer("channel_axis", -1 if axis == last_axis else axis),
                ".",
            )
