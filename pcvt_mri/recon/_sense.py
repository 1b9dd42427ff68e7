"""The signal model of the iterative methods, as a SigPy operator."""

import numpy as np
from sigpy.linop import Linop

from pcvt_mri._core.arrays import Complexes, Floats
from pcvt_mri.recon._fourier import FourierSums
from pcvt_mri.recon._linop import Adjoint


class Sense(Linop):
    """From an image x to gains·F(maps·x), of shape (coils, samples), in single precision.

    Coils pass through a few at a time. A product of SigPy's own operators would hold several
    images for every coil. If `real`, the imaginary part of the image is dropped, which is its own
    adjoint under the real inner product.
    """

    def __init__(self, sums: FourierSums, maps: Complexes, gains: Floats, *, real: bool) -> None:
        self._sums, self._maps, self._real = sums, maps, real
        self._gains = gains.astype(np.float32).ravel()
        super().__init__([len(maps), sums.count], list(sums.shape))

    def _apply(self, input: Complexes) -> Complexes:
        image = input.real if self._real else input
        output = np.empty(self.oshape, np.complex64)
        parts = self._sums.to_samples(lambda coil: self._maps[coil] * image, len(output))
        for coil, part in enumerate(parts):
            np.multiply(part, self._gains, out=output[coil])
        return output

    def _apply_adjoint(self, input: Complexes) -> Complexes:
        output = np.zeros(self.ishape, np.complex64)
        parts = self._sums.to_images(lambda coil: input[coil] * self._gains, len(input))
        for sensitivity, part in zip(self._maps, parts, strict=True):
            part *= sensitivity.conj()
            output += part.real if self._real else part
        return output

    def _adjoint_linop(self) -> Linop:
        return Adjoint(self)
