"""Rational interpolation in the Loewner framework."""

from dataclasses import dataclass
from typing import Annotated

import tangentia as tg
from tangentia.numerics import Array
from tangentia.plugin import (
    Count,
    Flag,
    FrequencyBand,
    Positive,
    Whole,
    at_least,
    one_of,
)
from tangentia_loewner._loewner._order_choice import MAX_ORDER, Interpolator
from tangentia_loewner._loewner._sample_choice import MAX_FREQUENCIES, SampleChoice
from tangentia_loewner._pencil import RANK_TOLERANCE
from tangentia_loewner._samples import refuse_order_above_model


@dataclass(frozen=True, kw_only=True)
class Loewner(tg.Realiser):
    """Rational interpolation in the Loewner framework.

    Use it for exact responses: delayed models, functions of s, simulated data. The model may be unstable
    even so, so follow it with a stabiliser. For measured data, use "stable-fit".

    The Loewner matrices 𝕃 and 𝕃σ, divided differences of the samples, are a descriptor model that
    interpolates them. Their rank is the least order that does, and a projection brings the model to it. See
    Poussot-Vassal et al., SIADS 20(4), 2021, "Reminder of the Loewner framework" and, for the points ±jω,
    "BizJet aircraft rational and polynomial approximation".

    It departs from that method:

    - The channels are scaled to like peaks. The directions are real, seeded, and weighted by the spacing of
      the samples. Each conjugate pair becomes a real and an imaginary part, so the model is real.
    - Left and right points alternate. With somewhat more outputs than inputs or the reverse, the side with
      fewer channels gets more points, so that the pencil is square.
    - Y and X come from one SVD, of z𝕃 − 𝕃σ at a real z, in place of those of [𝕃, 𝕃σ] and [𝕃; 𝕃σ]. Under the
      paper's rank condition they span the same spaces.
    - A feedthrough or polynomial part is taken out of the singular E, and made explicit.
    - Without `frequencies`, samples are added where the model misses the source, in place of a fixed
      logarithmic grid. From a long table some are held out, to measure the error.
    - Where noise leaves no rank to read, the order is the one that does best on the held-out samples. A
      truncated model has its residues fitted again by least squares, if that is closer.
    - States that only follow the last digits of a table are left out.
    - A pole that the samples cannot tell from an integrator or an undamped one is made exactly that.
    - The outliers of a table are left out and named.
    - Unstable poles beyond the samples are mirrored, if the samples allow it. The paper's stabilisation is a
      step of its own, `tg.stabilise`.
    - If no order is given and the interpolant is full of spurious poles, as for a smooth table that is not
      rational, a stable least-squares fit takes its place, and a note says so.

    The error is taken on the samples and on `report.held_out` frequencies that were not interpolated. None is
    held out where the order needs every sample. With an order given, only a `tolerance` that was given too
    can be missed. A polynomial part adds algebraic states beyond that order.

    Attributes:
        band: (low, high) in rad/s, to sample within. By default, the range in which the source has dynamics.
        tolerance: The error to reach, relative to each output's peak. A miss is not converged. By default,
            sampling stops at 1e-6, and a table is followed as closely as it allows.
        rank_tolerance: Singular values of the pencil below this fraction of the largest count as zero.
        directions: "tangential" uses one direction of each sample, "block" all of them, and "auto" as many
            as the rank needs.
        max_order: The highest order that is chosen automatically.
        max_frequencies: The most frequencies that are interpolated.
        seed: Of the tangential directions and the randomised SVD.
        keep_outliers: Use every sample of a table, however far it stands out from its neighbours.
    """

    name = "loewner"
    family_method = "family-fit"

    band: FrequencyBand | None = None
    tolerance: Positive | None = None
    rank_tolerance: Positive = RANK_TOLERANCE
    directions: Annotated[str, one_of("auto", "tangential", "block")] = "auto"
    max_order: Count = MAX_ORDER
    max_frequencies: Annotated[int, at_least(2)] = MAX_FREQUENCIES
    seed: Whole = 0
    keep_outliers: Flag = False

    @property
    def remedies(self) -> dict[str, str]:
        own = {"resonance": 'Lower the order, sample more finely there, or use "stable-fit".'}
        if self.band is None:
            own["range"] = "If it matters, give it as the band, or raise the order."
        return super().remedies | own

    def realise(
        self, source: tg.FrequencyDataSource, frequencies: Array | None, order: int | None
    ) -> tg.Result:
        refuse_order_above_model(source, order)
        interpolator = Interpolator(self.directions, self.rank_tolerance, self.max_order, self.seed)
        choice = SampleChoice(
            interpolator, self.band, self.tolerance, self.max_frequencies, self.keep_outliers
        )
        return choice.realise(source, frequencies, order)
