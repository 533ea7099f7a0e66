"""How strong each noise of a model must be to explain a filter's innovations, by maximum likelihood.

Innovations are nearly white, so their covariance in a few wide bands holds all that they tell. Each band's
covariance is a sum over the noises, and the fit is Whittle's likelihood under MacKay's fixed-point update.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces
from monitor.control.smoother import ANGLES_A_PIECE, NoisyModel, frequency_responses

Spectra = NDArray[np.complex128]

PASSED_SHARE = 0.7
"""Of the sampling rate's half: above it an anti-alias filter may have taken the noise away."""
# The model's own level counts as this many observations, so a noise that hardly shows stays there.
_PRIOR_OBSERVATIONS = 2.0
_FFT_UNIT = 256
"""The FFT is slow at a length with a large prime factor."""
_MOST_ROUNDS, _SETTLED_RATIO = 16, 1.1


@dataclass(frozen=True)
class InnovationSpectra:
    """Arrays have an entry for each band."""

    responses: Spectra
    """From each noise at the model's own level to the innovations: the columns of w, then those of v."""
    covariances: Spectra
    observations: Floats
    """Independent Fourier coefficients in each covariance."""

    def cost(self, variances: Floats) -> float:
        """The negative log-likelihood of these factors on the noises' variances, for each observation."""
        expected = self._expected(variances)
        misfit = np.trace(np.linalg.solve(expected, self.covariances), axis1=1, axis2=2).real
        return float(np.average(misfit + np.linalg.slogdet(expected).logabsdet, weights=self.observations))

    def fit(self, start: Floats, most: Floats) -> Pieces[Floats]:
        """The likeliest factors from 1 to `most`."""
        variances = start.clip(1, most)
        for _ in range(_MOST_ROUNDS):
            yield
            weighted = np.linalg.inv(self._expected(variances)) @ self.responses
            seen, due = (
                variances * (self.observations @ (weighted.conj() * other).real.sum(axis=1))
                for other in (self.covariances @ weighted, self.responses)
            )
            ratio = (seen + _PRIOR_OBSERVATIONS / variances) / (due + _PRIOR_OBSERVATIONS)
            before, variances = variances, (variances * ratio).clip(1, most)
            if np.abs(np.log(variances / before)).max() < np.log(_SETTLED_RATIO):
                break
        return variances

    def _expected(self, variances: Floats) -> Spectra:
        return (self.responses * variances) @ self.responses.conj().mT


def innovation_responses(model: NoisyModel, gain: Floats, angles: Floats) -> Pieces[Spectra]:
    """Of the predictor with this gain, at these radians a sample. The model's r must be diagonal."""
    loop, root = model.a - gain @ model.c, np.sqrt(model.r)
    through = np.hstack([model.d, root])
    driving = np.hstack([model.b, np.zeros_like(gain)]) - gain @ through
    responses = []
    for turned in frequency_responses(loop.T, model.c.T, driving.T, angles):
        responses.append(turned.T + through)
        if len(responses) % ANGLES_A_PIECE == 0:
            yield
    return np.array(responses)


def noise_ceilings(y: Floats) -> Floats:
    """The variance of the strongest white noise that fits under each channel's spectrum."""
    window, size = np.hanning(len(y)), _FFT_UNIT * -(-len(y) // _FFT_UNIT)
    spectra = np.fft.rfft(np.ascontiguousarray(np.where(np.isnan(y), 0, y).T) * window, size).T
    power = (spectra.real**2 + spectra.imag**2) / (window @ window)
    edges = np.unique(np.geomspace(3 * size / len(y), PASSED_SHARE * len(power), 10).astype(int))
    return 2 * np.min([part.mean(axis=0) for part in np.split(power, edges)[1:-1]], axis=0)
