"""K-space that does not wrap is solved with a margin, which the user does not see."""

import numpy as np
import pytest
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import cs_imaging as cs
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.calibration import calibrate
from cs_imaging.imaging.mri.margin import with_margin

AXES = "contrast,coil,y,x"


@pytest.fixture(scope="module")
def full(scoring):
    """The centre of a finer phantom's k-space, as a scanner measures it, in four coils and of an odd size."""
    import series_cases

    kspace = scoring.to_kspace(shepp_logan_phantom()[::2, ::2] * series_cases.coil_maps((200, 200)))
    return kspace[None, :, 68:132, 70:131].astype(np.complex64)


def has_margin(samples, **options):
    acquisition = Acquisition.of(cs.io.from_array(samples, axes=AXES, **options), 0)
    return with_margin(acquisition, calibrate(acquisition)).finer_maps is not None


@pytest.mark.parametrize("pattern", ["regular2", "lines3", "points3"])
def test_the_samples_tell_whether_kspace_wraps(pattern, full, scoring):
    simulated = scoring.to_kspace(shepp_logan_phantom()[::5, ::5])[None, None]
    assert has_margin(scoring.undersample(full, pattern))
    assert not has_margin(scoring.undersample(simulated, pattern))


@pytest.mark.parametrize("shift", [0, 2])
def test_a_margin_gains_wherever_the_peak_is(shift, scoring, monkeypatch, real_data):
    full = np.load(real_data / "mri" / "brain_t1_7coil.npy")[..., 96 + shift : 160 + shift, 76 - shift : 140 - shift]
    samples = scoring.undersample(full, "regular2")
    ours = scoring.score(cs.reconstruct(samples, axes=AXES).image, full)[0]
    monkeypatch.setattr("cs_imaging.imaging.mri.margin._may_wrap", lambda *_: True)
    assert ours > scoring.score(cs.reconstruct(samples, axes=AXES).image, full)[0] + 1


def test_all_that_is_returned_lies_on_the_measured_grid(full, scoring, distance):
    samples, steps = scoring.undersample(full, "regular2"), []
    result = cs.reconstruct(
        samples, axes=AXES, combine="linear", keep_maps=True, keep_kspace=True, callback=steps.append
    )
    kspace, maps = result.kspace.image.reshape(full.shape), result.maps.image.reshape(full.shape)
    assert distance(kspace * (samples != 0), samples) < 1e-5
    assert distance((maps.conj() * scoring.to_image(kspace)).sum(1), result.image) < 1e-4
    assert distance(steps[-1].x[0], result.image) < 0.03
    assert distance(cs.reconstruct(samples, axes=AXES, combine="linear", maps=maps[0]).image, result.image) < 1e-3


def test_a_phantom_whose_thin_ring_hides_the_wrap_is_solved_on_its_own_grid(scoring):
    full = scoring.to_kspace(resize(shepp_logan_phantom(), (96, 96), order=0))[None, None]
    samples = scoring.undersample(full, "points4")
    assert has_margin(samples)
    assert scoring.score(cs.reconstruct(samples, axes=AXES).image, full)[0] > 50  # It is 45 with the margin.


def test_rough_maps_keep_their_own_grid(full, scoring):
    images = scoring.to_image(full[0])
    assert not has_margin(scoring.undersample(full, "regular2"), maps=images / np.linalg.norm(images, axis=0))
