"""What the readers return, and what of it reaches a scan and its slabs."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging import io
from cs_imaging.data import Protocol
from cs_imaging.data.raw import Role
from cs_imaging.errors import InputError
from cs_imaging.io import formats

ACS, BOTH = ["IS_PARALLEL_CALIBRATION"], ["IS_PARALLEL_CALIBRATION_AND_IMAGING"]


@pytest.fixture
def kspace(mri):
    return mri.transform(mri.coil_images((12, 16), coils=2))


def test_a_real_epi_scan_is_read_as_twixtools_reads_it(real_data):
    import twixtools

    path = real_data / "sequences/siemens_epi.dat"
    readouts = formats.read(path, {})[1]
    blocks = twixtools.read_twix(str(path), verbose=False, parse_pmu=False, parse_geometry=False)[-1]["mdb"]
    blocks = [block for block in blocks if not (block.is_flag_set("ACQEND") or block.is_flag_set("SYNCDATA"))]
    lines = readouts.lines[: len(blocks)]
    assert_array_equal(lines["reversed"], [block.is_flag_set("REFLECT") for block in blocks])
    assert_array_equal(lines["role"] == Role.PHASE_CORRECTION, [block.is_flag_set("PHASCOR") for block in blocks])
    assert_array_equal(lines["segment"], [block.mdh.Counter.Seg for block in blocks])
    assert_allclose(lines["table"][:, 2], [block.mdh.PTABPosZ / 1000 for block in blocks])
    assert_allclose(readouts.times[: len(blocks)], [2.5e-3 * block.mdh.TimeStamp for block in blocks])
    protocol = readouts.protocol
    assert (protocol.echo_times, protocol.repetition_time, protocol.flip_angle) == ((0.027,), 2, 90)
    assert (protocol.field_strength, protocol.echo_spacing) == pytest.approx((2.8936, 560e-6), rel=1e-4)
    assert list(asdict(protocol.ramp_sampling).values()) == pytest.approx([160e-6, 240e-6, 160e-6, 32e-6, 496e-6])


def test_siemens_lists_times_that_the_scan_does_not_use(real_data):
    protocol = io.load(real_data / "files/siemens_gre_2coil.dat").protocol
    assert (protocol.echo_times, protocol.inversion_times, protocol.ramp_sampling) == ((0.003,), (), None)
    assert io.load(real_data / "files/siemens_sphere_32coil.dat", matrix=64).protocol.echo_times == ()


def test_ismrmrds_protocol(mri, write_stream, kspace):
    top = (
        "<acquisitionSystemInformation><systemFieldStrength_T>1.5</systemFieldStrength_T></acquisitionSystemInformation>"
        "<sequenceParameters><TR>50</TR><TE>4</TE><TE>8</TE><TI>900</TI><flipAngle_deg>12</flipAngle_deg>"
        "</sequenceParameters>"
    )
    ramps = {"rampUpTime": 100, "flatTopTime": 300, "rampDownTime": 100, "acqDelayTime": 10, "numSamples": 16}
    more = "".join(
        f"<userParameterLong><name>{key}</name><value>{n}</value></userParameterLong>" for key, n in ramps.items()
    )
    more += "<userParameterDouble><name>dwellTime</name><value>30</value></userParameterDouble>"
    xml = mri.header((16, 12), top=top, more=f"<trajectoryDescription>{more}</trajectoryDescription>")
    lines = mri.rows(kspace, sample_time_us=30) + mri.rows(kspace, sample_time_us=30, contrast=1)
    protocol = io.load(write_stream(lines, xml)).protocol
    assert (protocol.echo_times, protocol.inversion_times, protocol.counters) == (
        (0.004, 0.008),
        (0.9,),
        (("echo", 2),),
    )
    assert (protocol.repetition_time, protocol.flip_angle, protocol.field_strength) == (0.05, 12, 1.5)
    assert (protocol.dwell_time, protocol.ramp_sampling.duration) == pytest.approx((30e-6, 480e-6))
    assert Protocol.from_json(json.loads(json.dumps(asdict(protocol)))) == protocol


def test_a_slab_keeps_its_lines_as_they_were_before_averaging(mri, write_stream, kspace):
    lines = mri.rows(kspace) + mri.rows(1j * kspace, average=1)
    lines = [line | {"segment": line["y"] % 3, "acquisition_time_stamp": 4 * n} for n, line in enumerate(lines)]
    navigator = {"data": np.ones((2, 8)), "flags": ["IS_NAVIGATION_DATA"]}
    path = write_stream([navigator, *mri.rows(kspace, slice=1), *lines], mri.header((16, 12)))
    first, second = (slab.readouts for slab in io.load(path).slabs)
    assert (len(first.lines), len(second.lines), first.lines["role"][-1]) == (25, 12, Role.NAVIGATOR)
    assert_allclose(first.times[:24], 0.01 * np.arange(24))
    later = first.lines[first.lines["average"] == 1]
    assert_array_equal(later["segment"], (later["y"] + 6) % 3)
    ((_, samples),) = first.source.blocks(later)
    assert_allclose(samples, 1j * kspace[:, later["y"] + 6].swapaxes(0, 1), atol=1e-5)


def test_a_line_on_a_trajectory_knows_its_points(mri, write_stream, draw):
    ends = np.exp(1j * np.pi * np.arange(6) / 6)[:, None] * (np.arange(32) / 32 - 0.5)
    samples = draw((6, 2, 2, 32), np.complex64)
    lines = [
        {"data": samples[y, z], "y": y, "z": z, "trajectory": np.column_stack([ends[y].real, ends[y].imag])}
        for y, z in np.ndindex(6, 2)
    ]
    slab = io.load(write_stream(lines, mri.header((16, 16, 2), trajectory="radial"))).slabs[0]
    assert len(slab.readouts.lines) == 12
    for line in slab.readouts.lines:
        assert_array_equal(slab.samples[0, :, line["first_point"] :][:, :32], samples[line["y"], line["z"]])


@pytest.mark.parametrize("kind", ["hdf5", "stream", "VD", "VB"])
def test_stations_that_differ_only_in_the_tables_position(mri, write_ismrmrd, write_stream, write_twix, kspace, kind):
    field, places = {"VD": ("PTABPosZ", (-900000, -700000)), "VB": ("PTABPosNeg", (9000, 7000))}.get(
        kind, ("patient_table_position", ((0, 0, -900), (0, 0, -700)))
    )
    lines = [
        line
        for station, number in np.ndindex(2, 2)
        for line in mri.rows(
            (1 + 2 * station + number) * kspace,
            slice=number,
            position=(0, 0, 5 * number),
            directions=np.eye(3)[[1, 0, 2]],
            **{field: places[station]},
        )
    ]
    if kind in ("VD", "VB"):
        path = write_twix(lines, (16, 12), old=kind == "VB", derived='<ParamDouble."flReadoutOSFactor"> { 1 }')
    else:
        path = (write_ismrmrd if kind == "hdf5" else write_stream)(lines, mri.header((16, 12)))
    scan = io.load(path)
    assert_allclose([slab.samples[0] for slab in scan.slabs], np.multiply.outer([1, 2, 3, 4], kspace), atol=1e-5)
    assert not scan.geometry.located


def cine(mri, kspace, phases_of_each_beat):
    """Three lines are acquired in each phase of a beat. Phase p is p + 1 times as bright as the first."""
    return [
        line
        for number, counts in enumerate(phases_of_each_beat)
        for beat, count in enumerate(counts)
        for phase in range(count)
        for line in mri.rows((1 + phase) * kspace, range(3 * beat, 3 * beat + 3), slice=number, phase=phase)
    ]


@pytest.mark.parametrize(
    "beats", [[[5] * 4, [4] * 4], [[4] * 4, [6] * 4], [[4, 4, 4, 5]], [[6, 4, 5, 5], [5, 5, 5, 7]]], ids=str
)
def test_a_cine_keeps_the_phases_that_every_beat_reached(mri, write_stream, kspace, beats):
    xml = mri.header((16, 12), limits={"y": (0, 11, 6), "phase": (0, np.max(beats) - 1, 0)})
    scan = io.load(write_stream(cine(mri, kspace, beats), xml))
    assert (scan.frames, scan.warnings) == (4, [])
    assert "not every heartbeat" in " ".join(scan.notes)
    for slab in scan.slabs:
        assert_allclose(slab.samples, np.multiply.outer([1, 2, 3, 4], kspace), atol=1e-4)


def test_a_cine_that_is_undersampled_keeps_all_phases_and_one_that_is_cut_off_is_refused(mri, write_stream, kspace):
    lines = cine(mri, kspace, [[5] * 4])
    kept = [line for line in lines if (line["y"] + line["phase"]) % 2 or line["y"] in (5, 6)]
    assert io.load(write_stream(kept, mri.header((16, 12)))).frames == 5
    for count in 6, 12, 30, 36:
        with pytest.raises(InputError, match="cut off"):
            io.load(write_stream(cine(mri, kspace, [[5] * 4] * 2)[: 60 + count], mri.header((16, 12))))


def accelerated(mri, step, **settings):
    factor = f"<accelerationFactor><kspace_encoding_step_1>{step}</kspace_encoding_step_1></accelerationFactor>"
    return mri.header((16, 48), more=f"<parallelImaging>{factor}</parallelImaging>", **settings)


@pytest.mark.parametrize("acs", [range(0), range(18, 30), range(17, 32)], ids=str)
@pytest.mark.parametrize("step", [2, 3, 4])
@pytest.mark.parametrize("limits_count_lines", [False, True])
def test_lines_numbered_in_turn_are_placed_by_the_acceleration(mri, write_stream, step, acs, limits_count_lines):
    kspace, rows = mri.transform(mri.coil_images((48, 16))), sorted({*range(0, 48, step), *acs})
    lines = [
        {"data": kspace[:, y], "y": number, "flags": [] if y not in acs else ACS if y % step else BOTH}
        for number, y in enumerate(rows)
    ]
    limits = {"y": (0, len(rows) - 1, rows.index(24))} if limits_count_lines else None
    scan = io.load(write_stream(lines, accelerated(mri, step, limits=limits)))
    assert_allclose(scan.slabs[0].samples[0], kspace * np.isin(np.arange(48), rows)[:, None], atol=1e-5)


def test_lines_with_no_gaps_that_the_acceleration_does_not_explain(mri, write_stream):
    kspace, rows = mri.transform(mri.coil_images((48, 16))), sorted({*range(0, 48, 2), *range(16, 32)})
    with pytest.raises(InputError, match=r"acceleration of 2 along y .* no gaps"):
        io.load(write_stream([{"data": kspace[:, y], "y": n} for n, y in enumerate(rows)], accelerated(mri, 2)))
    for kept in range(48), range(12, 48):  # A header that is left over from another scan.
        scan = io.load(write_stream(mri.rows(kspace, kept), accelerated(mri, 2, limits={"y": (kept[0], 47, 24)})))
        assert_array_equal(np.flatnonzero(scan.slabs[0].mask[0, :, 0]), kept)


def test_beats_that_are_repetitions_keep_all_their_phases(mri, write_stream, kspace):
    frames = [(beat, phase) for beat, count in enumerate((5, 4, 5)) for phase in range(count)]
    lines = [line for beat, phase in frames for line in mri.rows(kspace, repetition=beat, phase=phase)]
    assert io.load(write_stream(lines, mri.header((16, 12)))).frames == 14
