"""A reconstructed image, and its NIfTI file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcvt_mri._core.arrays import Floats, read_only
from pcvt_mri._core.files import PathLike, staged
from pcvt_mri._core.version import VERSION


def check_nifti_name(path: PathLike) -> None:
    """Refuse a file name that is not NIfTI's."""
    if not Path(path).name.endswith((".nii", ".nii.gz")):
        raise ValueError(f"{path} must end in .nii or .nii.gz")


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """An image and where it lies, as `reconstruct` gives it.

    Attributes
    ----------
    image
        Read-only, indexed [x, y, z], or [x, y, z, echo] if there are several echoes.
    fov
        The side of the image in metres.
    shift
        The position in metres of the voxel at `matrix // 2`.
    method
        As given to `reconstruct`.
    """

    image: np.ndarray
    fov: float
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)
    method: str = "grid"

    def __post_init__(self) -> None:
        object.__setattr__(self, "image", read_only(np.asarray(self.image).view()))

    def __repr__(self) -> str:
        return f"Reconstruction(shape={self.image.shape}, fov={self.fov:g}, method={self.method!r})"

    @property
    def affine(self) -> Floats:
        """The (4, 4) NIfTI affine, from voxel indices to millimetres along the gradient axes."""
        matrix = len(self.image)
        voxel = 1000 * self.fov / matrix
        affine = np.diag([voxel, voxel, voxel, 1.0])
        affine[:3, 3] = 1000 * np.array(self.shift) - voxel * (matrix // 2)
        return affine

    def save(self, path: PathLike, *, keep_phase: bool = False) -> None:
        """Write .nii or .nii.gz: the float32 magnitude, or complex64 if `keep_phase`."""
        import nibabel

        check_nifti_name(path)
        voxels = self.image.astype(np.complex64) if keep_phase else np.abs(self.image).astype("f4")
        nifti = nibabel.Nifti1Image(voxels, self.affine)
        # Not "scanner", which promises the patient's axes: how they lay is not known here.
        nifti.set_sform(self.affine, "aligned")
        nifti.set_qform(self.affine, "aligned")
        nifti.header.set_xyzt_units("mm")
        nifti.header["descrip"] = f"pcvt-mri {VERSION} {self.method}; gradient axes x, y, z"
        with staged(path) as (draft,):
            nibabel.save(nifti, draft)
