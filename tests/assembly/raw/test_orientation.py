"""A marker at a known place in the patient, in an oblique scan."""

import nibabel
import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

DIRECTIONS = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix().T  # readout, phase, slice, in LPS
CENTRE = np.array([12.0, -30.0, 7.0])


@pytest.fixture(params=["slices", "volume"])
def marked(request, mri, write_ismrmrd):
    """A file with 2 mm voxels, and the place of its one bright voxel."""
    images = np.zeros((2, 4, 24, 32))
    images[:, 3, 5, 20] = 1
    if request.param == "volume":
        lines = mri.rows(mri.transform(images, 3), directions=DIRECTIONS, position=CENTRE)
        header = mri.header((32, 24, 4))
    else:
        places = CENTRE + np.outer(2 * (np.arange(4) - 2), DIRECTIONS[2])
        slices = zip(mri.transform(images).swapaxes(0, 1), places, strict=True)
        lines = [
            line
            for n, (k, place) in enumerate(slices)
            for line in mri.rows(k, slice=n, directions=DIRECTIONS, position=place)
        ]
        header = mri.header((32, 24))
    return write_ismrmrd(lines, header), CENTRE + 2 * np.array([20 - 16, 5 - 12, 3 - 2]) @ DIRECTIONS


def test_nifti(marked, command):
    command("reconstruct", marked[0], "-o", "x.nii.gz")
    image = nibabel.load("x.nii.gz")
    voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
    assert (image.affine @ [*voxel, 1])[:3] * [-1, -1, 1] == pytest.approx(marked[1], abs=1.01)


def test_dicom(marked, command, tmp_path):
    command("reconstruct", marked[0], "-o", "x.dcm")
    file = max(map(pydicom.dcmread, (tmp_path / "x.dcm").iterdir()), key=lambda file: file.pixel_array.max())
    row, column = np.unravel_index(file.pixel_array.argmax(), file.pixel_array.shape) * np.array(file.PixelSpacing)
    place = file.ImagePositionPatient + [column, row] @ np.reshape(file.ImageOrientationPatient, (2, 3))
    assert place == pytest.approx(marked[1], abs=1.01)


def test_the_patient_is_never_named(marked, command, tmp_path):
    runs = [command("info", marked[0], "--json"), command("reconstruct", marked[0], "-o", "x.dcm", "--json")]
    written = b"".join(path.read_bytes() for path in (tmp_path / "x.dcm").iterdir()).decode("latin-1")
    assert b"Quixote" in marked[0].read_bytes()
    assert "Quixote" not in written + "".join(run.out + run.err for run in runs)
