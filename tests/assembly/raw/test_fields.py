"""Each flag and field of the two specifications, set in turn, gives the right image, a warning or a message."""

import warnings

import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from twixtools import mdh_def

from cs_imaging import io
from cs_imaging.errors import InputError
from cs_imaging.io.ismrmrd import fields as ismrmrd_fields
from cs_imaging.io.labels import Treatment
from cs_imaging.io.siemens import fields as siemens_fields

ISMRMRD_FLAGS = {number - 1: name[4:] for name, number in vars(ismrmrd).items() if name.startswith("ACQ_")}
SIEMENS = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
# Parts of the names of flags whose lines, by the specifications, are no part of the image.
NOT_IMAGING = ("FEEDBACK", "PHASESTAB", "STABILIZATION", "NAVIGATION", "DUMMY", "NOISE", "B1_", "VOP", "noname60")
CORRECTIONS = ("PHASCOR", "SLICE_ACCEL_PHASCOR", "IS_PHASECORR_DATA")
CALIBRATION = ("PATREFSCAN", "IS_PARALLEL_CALIBRATION")


@pytest.fixture
def kspace(mri):
    return mri.transform(mri.coil_images((12, 16), coils=2))


@pytest.fixture
def load(mri, write_stream, write_twix):
    def load(kind, lines, top=""):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # They are in the scan too.
            if kind == "ismrmrd":
                return io.load(write_stream(lines, mri.header((16, 12), top=top)))
            return io.load(write_twix(lines, (16, 12), derived='<ParamDouble."flReadoutOSFactor"> { 1 }'))

    return load


def names_of(*structures):
    return {name for structure in structures for name, *_ in structure._fields_}


def test_the_tables_cover_the_specifications():
    assert ismrmrd_fields.FLAGS.keys() == siemens_fields.FLAGS.keys() == set(range(64))
    assert all(ismrmrd_fields.FLAGS[bit][0] == name for bit, name in ISMRMRD_FLAGS.items())
    assert all(siemens_fields.FLAGS[bit][0] == name.removeprefix("noname") for bit, name in enumerate(mdh_def.mask_id))
    counters = {f"idx.{name}" for name in names_of(ismrmrd.EncodingCounters)}
    assert ismrmrd_fields.FIELDS.keys() == names_of(ismrmrd.AcquisitionHeader) - {"idx"} | counters
    heads = (mdh_def.Scan_header, mdh_def.VB17_header, mdh_def.LineCounter, mdh_def.SliceData)
    assert siemens_fields.FIELDS.keys() == names_of(*heads) - {"Counter", "SliceData"}


def flags_of(kind):
    if kind == "ismrmrd":
        return [(kind, bit + 1, ISMRMRD_FLAGS.get(bit, ""), ismrmrd_fields.FLAGS[bit][1]) for bit in range(64)]
    # The closing record and physiological data are no lines, and the gain needs a header: see test_siemens.py.
    bits = sorted(set(range(64)) - {0, 5, 10})
    return [(kind, mdh_def.mask_id[bit], mdh_def.mask_id[bit], siemens_fields.FLAGS[bit][1]) for bit in bits]


@pytest.mark.parametrize(
    ("kind", "flag", "name", "field"),
    [pytest.param(*each, id=f"{each[0]}-{each[1]}") for each in flags_of("ismrmrd") + flags_of("siemens")],
)
def test_each_flag(mri, load, kspace, kind, flag, name, field):
    lines, foreign = mri.rows(kspace), mri.rows(5j * kspace[::-1], flags=[flag])
    if any(part in name for part in NOT_IMAGING) or name in CORRECTIONS + CALIBRATION:
        lines = foreign + lines
    else:
        change = {"SIGNREV": np.negative, "REFLECT": np.fliplr, "IS_REVERSE": np.fliplr}.get(name, np.copy)
        for line in lines if change is np.fliplr else lines[4:8]:
            line |= {"data": change(line["data"]), "flags": [flag]}
    if field.treatment is Treatment.REFUSED:
        with pytest.raises(InputError, match=name):
            load(kind, lines)
        return
    scan = load(kind, lines)
    assert_allclose(scan.slabs[0].samples, kspace[None], atol=1e-5)
    if field.treatment is not Treatment.WARNING:
        assert not scan.warnings
    elif not scan.warnings:  # A mark of unknown meaning matters only where it tells two images apart.
        assert load(kind, mri.rows(kspace) + foreign).warnings


@pytest.mark.parametrize(
    ("kind", "counter", "value"),
    [
        *(("siemens", name, 1) for name, _ in mdh_def.LineCounter._fields_ if name not in ("Lin", "Par", "Ave", "Seg")),
        *(("ismrmrd", name, 1) for name in ("slice", "contrast", "phase", "repetition", "set")),
        *(("ismrmrd", "user", (0,) * index + (1,)) for index in range(8)),
        *((kind, "position", (0, 0, 5)) for kind in ("siemens", "ismrmrd")),
    ],
    ids=str,
)
def test_each_counter_of_images(mri, load, kspace, kind, counter, value):
    scan = load(kind, mri.rows(kspace) + mri.rows(2 * kspace, **{counter: value}))
    assert_allclose(np.concatenate([slab.samples for slab in scan.slabs]), [kspace, 2 * kspace], atol=1e-5)
    assert scan.frames == (2 if counter in ("phase", "repetition", "Phs", "Rep") else None)
    assert not scan.warnings


@pytest.mark.parametrize(
    ("kind", "field"),
    [
        *(("siemens", {name: 1}) for name in ("Seg", "CoilSelect")),
        *(("ismrmrd", {name: 1}) for name in ("segment", "measurement_uid", "encoding_space_ref")),
        ("ismrmrd", {"channel_mask": (6,)}),
    ],
    ids=str,
)
def test_other_fields_that_tell_two_images_apart_give_a_warning(mri, load, kspace, kind, field):
    assert load(kind, mri.rows(kspace) + mri.rows(2 * kspace, **field)).warnings


@pytest.mark.parametrize(("kind", "counter"), [("siemens", "Seg"), ("siemens", "Ida"), ("ismrmrd", "segment")])
@pytest.mark.parametrize("shots", [3, 12])
def test_a_counter_of_shots_makes_one_image(mri, load, kspace, kind, counter, shots):
    averages = mri.rows(kspace + 1) + mri.rows(kspace - 1, average=1)
    scan = load(kind, [line | {counter: (line["y"] + index // 12) % shots} for index, line in enumerate(averages)])
    assert_allclose(scan.slabs[0].samples, kspace[None], atol=1e-5)
    assert not scan.warnings


@pytest.mark.parametrize("kind", ["siemens", "ismrmrd"])
def test_partitions_that_the_header_knows_nothing_of(mri, load, kspace, kind):
    with pytest.raises(InputError, match="from 0 to 1 along z"):
        load(kind, [line | {"z": z} for z in (0, 1) for line in mri.rows(kspace)])


def test_the_converters_centres_are_not_counters(mri, load, kspace):
    second = [line | {"y": line["y"] + 1, "user": (0, 0, 0, 0, 0, 7)} for line in mri.rows(3 * kspace)]
    scan = load("ismrmrd", mri.rows(kspace, user=(0, 0, 0, 0, 0, 6)) + second, top=SIEMENS)
    assert_allclose(scan.slabs[0].samples, 2 * kspace[None], atol=1e-5)


def test_a_real_surface_coil_correction_scan_is_left_out(mri, load, kspace):
    for correction in (5 * kspace, kspace[..., :8]):
        scan = load("ismrmrd", mri.rows(correction, flags=[29]) + mri.rows(kspace, range(0, 12, 2)))
        assert_allclose(scan.slabs[0].samples[0], kspace * (np.arange(12) % 2 == 0)[:, None], atol=1e-5)
        assert not scan.warnings


def test_the_converters_mark_of_another_gain(mri, load, kspace):
    lines = [line | {"flags": [29] * (4 < line["y"] < 8)} for line in mri.rows(kspace)]
    for marked in (lines, mri.rows(kspace, flags=[29])):
        scan = load("ismrmrd", marked)
        assert scan.slabs[0].mask.all()
        assert "gain" in scan.warnings[0]


def test_the_relative_table_position_moves_the_image(mri, load, kspace):
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-80</z></relativeTablePosition>"
    lines = mri.rows(kspace, position=(1, 2, 3), directions=np.eye(3))
    scan = load("ismrmrd", lines, top=f"<measurementInformation>{table}</measurementInformation>")
    assert_allclose(scan.geometry.affine @ [8, 6, 0, 1], [-1, -2, -77, 1], atol=1e-4)
