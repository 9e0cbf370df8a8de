"""The answer of a search without limits, from as many of its rounds as one polynomial explains.

The last region may be narrow by chance. Its fit then leaves out the earlier, wider rounds, which tell the slope best.
So the fit is widened for as long as it agrees with the narrow one, in the manner of Lepskii, "On a Problem of Adaptive
Estimation in Gaussian White Noise".
"""

import numpy as np

from runner.methods.trust_region import model
from runner.methods.trust_region.region import Region
from runner.methods.trust_region.rounds import Round
from runner.methods.trust_region.step import RADIUS, Outlook
from tasks.arrays import Array

_WIDTHS = 1.5 ** np.arange(1, 6)  # over the last region's
_MOST_MISFIT = 2.0  # the residuals' variance over the noise's
_MOST_GAP = 2.5  # between the two fits' slopes at the answer, in errors of the narrow one's


def widened(answer: Array, outlook: Outlook, rounds: list[Round], generator: "np.random.Generator") -> Array:
    """It moves by no more than one step in the last region."""
    region, (narrow,), widest = outlook.region, outlook.fits, None
    slope = narrow.polynomial.gradient(region.offsets(answer))
    for width in _WIDTHS:
        wider = Region(region.space, answer, width * region.axes)
        (fit,) = model.fits(rounds, wider, 1.0)
        gap = np.sqrt(np.mean((region.free @ (fit.polynomial.slope / width - slope)) ** 2))
        if fit.variance > _MOST_MISFIT * fit.scatter or gap > _MOST_GAP * narrow.slope_error:
            break
        widest = Outlook(wider, [fit], outlook.margins, RADIUS / width)
    return widest.ranked(generator)[0] if widest else answer
