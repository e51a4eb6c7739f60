"""Real clusters: a scheduler and worker processes of our own, on loopback."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cs_imaging as cs
from cs_imaging.batches import cluster as clusters

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments):
        common = (
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            "address",
        )
        command = [sys.executable, "-m", "dask", *arguments, *common]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    def add_worker():
        return start("worker", "--nthreads", "1", "--no-nanny")

    start("scheduler", "--port", "0")
    add_worker()
    with distributed.Client(scheduler_file=folder / "address", set_as_default=False) as client:
        client.wait_for_workers(1)
        yield SimpleNamespace(address=client.scheduler.address, client=client, add_worker=add_worker)
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def study(phantom, tmp_path):
    """Writes small scans that all differ."""

    def write(*wanted):
        for number, name in enumerate(wanted, 1):
            (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
            np.save(tmp_path / "in" / name, number * phantom.kspace[:, 32:64, 24:56])
        return [tmp_path / "in" / name for name in wanted]

    return write


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.npy")}


def test_it_does_only_what_is_missing_changed_or_failed(cluster, study, command):
    files = study("a/scan.npy", "b/scan.npy", "same.npy", "changed.npy", "deleted.npy", "bad.npy")
    good = files[5].read_bytes()
    files[5].write_bytes(good[:500])
    call = "batch", "in", "-o", "out", "--scheduler", cluster.address
    assert "cut off" in command(*call, status=1).err
    assert_array_equal(np.load("out/b_scan.npy"), cs.reconstruct(files[1]).image)
    entries = {entry["output"]: entry for entry in json.loads(Path("out/manifest.json").read_text())["entries"]}
    assert [name for name, entry in entries.items() if entry["status"] != "done"] == ["bad.npy"]

    before = stamps("out")
    files[3].write_bytes(good)
    files[5].write_bytes(good)
    files[2].touch()
    Path("out/deleted.npy").unlink()
    command(*call)
    assert {name for name, _ in stamps("out").items() - before.items()} == {"changed.npy", "deleted.npy", "bad.npy"}
    assert not any(entry["reused"] for entry in command(*call, "--set", "effort=fast", "--json").json)
    assert names("out") == sorted([*entries, "manifest.json"])


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")  # Its first slice is empty.
def test_a_large_file_is_spread_by_slices(cluster, phantom, tmp_path):
    np.save(path := tmp_path / "k.npy", np.stack([n * phantom.kspace[:, 32:64, 24:56] for n in range(19)], -1))
    with distributed.get_task_stream(cluster.client) as stream:
        (entry,) = cs.batch(path, tmp_path / "out", scheduler=cluster.client, axes="coil,y,x,slice")
    assert sum("recover_part" in str(task["key"]) for task in stream.data) == 3
    assert_array_equal(np.load(tmp_path / "out" / entry.output), cs.reconstruct(path, axes="coil,y,x,slice").image)


@pytest.mark.parametrize("readout", range(3))
def test_one_volume_is_spread_by_planes(cluster, phantom, rng, readout, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters.Watch, "threads", lambda _: 2)
    profile = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(0.5 + rng.random(19))))
    np.save(path := tmp_path / "k.npy", np.moveaxis(phantom.kspace[:, 40:56, 32:48, None] * profile, 3, 1 + readout))
    options = {"axes": "coil,z,y,x", "method": "wavelet-groups"}
    with distributed.get_task_stream(cluster.client) as stream:
        (entry,) = cs.batch(path, tmp_path / "out", scheduler=cluster.client, **options)
    assert sum("recover_part" in str(task["key"]) for task in stream.data) == 2
    assert_array_equal(np.load(tmp_path / "out" / entry.output), cs.reconstruct(path, **options).image)


def test_warnings_reach_the_manifest_and_every_later_run(cluster, study, command):
    (path,) = study("doubtful.npy")
    np.save(path, np.load(path).real.astype(np.complex64))
    with pytest.warns(cs.ResultWarning):
        expected = cs.reconstruct(path, "zero-filled").warnings
    for _ in range(2):
        run = command("batch", "in", "-o", "out", "--scheduler", cluster.address, "--method", "zero-filled", "--json")
        assert f"warning: {path}: {expected[0]}" in run.err
        assert run.json[0]["warnings"] == expected
        (entry,) = json.loads(Path("out/manifest.json").read_text())["entries"]
        assert entry["record"]["warnings"] == expected


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
def test_the_method_takes_the_options_that_its_transform_gives_it(cluster, study, tmp_path):
    (path,) = study("scan.npy")
    options = {"method": "group-lasso", "transform": "undecimated", "levels": 2, "max_iter": 3}
    (entry,) = cs.batch(path, tmp_path / "out", scheduler=cluster.client, **options)
    assert_array_equal(np.load(tmp_path / "out" / entry.output), cs.reconstruct(path, **options).image)


def test_a_bare_name_takes_patches_and_a_solver_object_does_not(cluster, study, tmp_path):
    (path,) = study("scan.npy")
    for method, transform in ("group-lasso", "patches"), (cs.solvers.GroupLasso(), "wavelet"):
        (entry,) = cs.batch(path, tmp_path / "out", scheduler=cluster.client, method=method, tol=0.01)
        assert (entry.reused, entry.record["options"]["transform"]) == (False, transform)


def test_a_study_on_workers_gives_the_same_rows(cluster, phantom, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("full.npy", phantom.full)
    np.save("mask.npy", phantom.mask)
    methods = {"ours": "zero-filled", "mine": lambda kspace, _: np.fft.fftshift(np.fft.ifft2(kspace[:, 0]), (1, 2))}
    here, there = (
        cs.compare("full.npy", methods, pattern="uniform,mask.npy", seeds=2, scheduler=scheduler)
        for scheduler in (None, cluster.client)
    )
    assert [row.psnr for row in there] == pytest.approx([row.psnr for row in here])
    assert not any(row.error for row in here)


def test_no_image_replaces_a_pattern_in_a_folder(tmp_path, rng):
    (tmp_path / "patterns").mkdir()
    for name in "p0.png", "p1.png":
        cs.save(tmp_path / "patterns" / name, rng.random((4, 4)))
    np.save(tmp_path / "p1.npy", [1.0, 2.0])
    with pytest.raises(cs.InputError, match="would replace"):
        cs.batch(tmp_path / "p1.npy", tmp_path / "patterns", format="png", sensing=tmp_path / "patterns")
    assert names(tmp_path / "patterns") == ["p0.png", "p1.png"]


def test_further_outputs_cover_every_slice_of_a_large_file(cluster, phantom, command):
    np.save("k.npy", np.stack([n * phantom.kspace[:, 32:64, 24:56] for n in range(1, 10)]))
    flags = [
        "--error",
        "--save-maps",
        "--save-kspace",
        "--format",
        "nii",
        "--axes",
        "slice,coil,y,x",
        "--method",
        "zero-filled",
    ]
    command("batch", "k.npy", "-o", "out", "--scheduler", cluster.address, *flags)
    assert names("out") == ["k.nii", "k_error.nii", "k_kspace.npy", "k_maps.npy", "manifest.json"]
    expected = cs.reconstruct("k.npy", "zero-filled", axes="slice,coil,y,x", keep_maps=True)
    assert_array_equal(np.load("out/k_maps.npy"), expected.maps.image)


def test_a_changed_mask_is_a_change(cluster, study, tmp_path):
    def reused(mask):
        np.save(tmp_path / "mask.npy", mask)
        return cs.batch(files, tmp_path / "out", scheduler=cluster.client, mask=tmp_path / "mask.npy", phase=True)[
            0
        ].reused

    files = study("scan.npy")
    assert [reused(np.arange(32) > first) for first in (3, 3, 4)] == [False, True, False]
    assert (tmp_path / "out" / "scan_phase.npy").exists()


def test_a_killed_worker_loses_nothing(cluster, study, tmp_path):
    files, doomed = study(*(f"{n}.npy" for n in range(100))), cluster.add_worker()
    cluster.client.wait_for_workers(2)
    call = [sys.executable, "-m", "cs_imaging", "batch", "in", "-o", "out", "--scheduler", cluster.address]
    call += ["--method", "zero-filled"]
    with subprocess.Popen(call, cwd=tmp_path) as client:
        wait_until(lambda: len(stamps(tmp_path / "out")) >= 30)
        doomed.kill()
    assert client.returncode == 0
    for path in files:
        assert_array_equal(np.load(tmp_path / "out" / path.name), cs.reconstruct(path, "zero-filled").image)


def test_after_a_killed_client_nothing_is_redone(cluster, study, tmp_path):
    files = study(*(f"{n}.npy" for n in range(100)))
    call = [sys.executable, "-m", "cs_imaging", "batch", "in", "-o", "out", "--scheduler", cluster.address]
    call += ["--method", "zero-filled"]
    with subprocess.Popen(call, cwd=tmp_path) as client:
        wait_until(lambda: len(stamps(tmp_path / "out")) >= 10)
        client.kill()
    wait_until(lambda: not any(cluster.client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))
    before = stamps(tmp_path / "out")
    entries = cs.batch(files, tmp_path / "out", scheduler=cluster.address, method="zero-filled")
    assert sum(entry.reused for entry in entries) == len(before) < 100
    assert before.items() < stamps(tmp_path / "out").items()
    assert len(stamps(tmp_path / "out")) == 100


def test_a_local_cluster_listens_on_loopback_and_needs_no_main_guard(study, tmp_path):
    study("one.npy", "two.npy")
    (tmp_path / "script.py").write_text("import cs_imaging as cs\nprint(len(cs.batch('in', 'out', format='nii.gz')))")
    addresses = set()
    with psutil.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                sockets = [socket for each in (run, *run.children(True)) for socket in each.net_connections()]
                addresses |= {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"}
            time.sleep(0.1)
        out, err = run.communicate()
    assert (out.split(), addresses) == ([b"2"], {"127.0.0.1"}), err
    assert b"Traceback" not in err
    assert names(tmp_path / "out") == ["manifest.json", "one.nii.gz", "two.nii.gz"]


def test_what_is_refused_before_any_work(study, tmp_path, monkeypatch):
    (path,) = study("scan.npy")
    (tmp_path / "later").mkdir()
    (tmp_path / "later" / "manifest.json").write_text('{"format_version": 2}')
    for folder, words in (
        (path.parent, "would replace"),
        (path / "out", "cannot create"),
        (tmp_path / "later", "Upgrade"),
    ):
        with pytest.raises(cs.InputError, match=words):
            cs.batch(path, folder)
    assert names(path.parent) == ["scan.npy"]
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cs.InputError, match="pip install"):
        cs.batch(path, tmp_path / "out")
