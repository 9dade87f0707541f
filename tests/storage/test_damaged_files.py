"""`load` believes nothing that a file claims, and `save` shows its draft to nobody."""

import io
import json
import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest

import fastmix as fm

from ..support import assert_same

pytestmark = pytest.mark.no_kernels

X = np.array([[0, 0], [1, 0], [0, 2], [9, 9], [9, 11], [10, 9.0]])
ODD_VALUES = [None, -1, 10**30, 1e308, "", "array0", "manifest", "Hopkins", [], [10**9] * 2, {}, {"list": 7}]


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def header(shape, descr="<f8"):
    np.lib.format.write_array_header_1_0(
        buffer := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape}
    )
    return buffer.getvalue()


def write(path, content, compression=zipfile.ZIP_STORED, **members):
    text = json.dumps({"format": "fastmix", "version": 1, "content": content}).encode()
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in ({"manifest": npy(np.frombuffer(text, np.uint8))} | members).items():
            archive.writestr(f"{name}.npy", data)
    return path


def load_in_little_memory(path):
    """The content, or the ValueError."""
    tracemalloc.start()
    try:
        return fm.load(path)
    except ValueError as error:
        return error
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2e6


@pytest.mark.parametrize(
    "member",
    [header((10**6, 10**6)), header((10**8,)), header((10**15,), "|V0"), header((-1, -1)) + bytes(8)],
)
def test_a_member_that_claims_a_vast_shape(member, tmp_path):
    error = load_in_little_memory(write(tmp_path / "file", {"array": "a"}, a=member))
    assert isinstance(error, ValueError) and "damaged" in str(error)


def test_only_listed_members_are_read_and_each_only_once(tmp_path):
    members = {"a": npy(X), "ballast": npy(np.zeros(5 * 10**6))}
    assert_same(
        load_in_little_memory(write(tmp_path / "f", {"array": "a"}, zipfile.ZIP_DEFLATED, **members)), X
    )
    repeated = write(tmp_path / "f", {"list": [{"array": "a"}] * 500}, a=npy(np.zeros(10_000)))
    swollen = write(tmp_path / "g", {"list": [0] * 10**6}, zipfile.ZIP_DEFLATED)
    for path in (repeated, swollen):
        assert "more than the file can hold" in str(load_in_little_memory(path))


def slots(node):
    """Every (container, key) under a node of JSON."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from slots(node[key])


@pytest.mark.slow
def test_a_fuzzed_manifest_is_refused_or_read_as_it_stands(tmp_path, rng):
    labels = np.array(list("aaabbb"), object)
    content = [fm.gmm(X, 1), fm.dbscan(X, 2, 3), fm.neighbor_index(X), {"labels": labels, 2: (1.5, None)}]
    fm.save(path := tmp_path / "file", fm.EMResult(content, np.zeros(2), 0.0, 1, True))
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
    text, refused = np.load(io.BytesIO(members.pop("manifest"))).tobytes(), 0
    for _ in range(400):
        manifest = json.loads(text)
        places = list(slots(manifest))
        container, key = places[rng.integers(len(places))]
        if rng.random() < 0.2:
            del container[key]
        else:
            container[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        damaged = json.dumps(manifest).encode()[: None if rng.random() < 0.9 else rng.integers(len(text))]
        found = load_in_little_memory(
            write(path, None, manifest=npy(np.frombuffer(damaged, np.uint8)), **members)
        )
        refused += isinstance(found, ValueError)
    assert refused > 200  # The others put a plain value where any is allowed.
    deep = npy(np.frombuffer(b"[" * 20_000, np.uint8))
    assert isinstance(load_in_little_memory(write(path, None, manifest=deep)), ValueError)


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX modes")
def test_saving_over_a_private_file_is_private_throughout_and_synced(tmp_path, monkeypatch):
    path, synced, fsync = tmp_path / ("語" * 80), [], os.fsync
    fm.save(path, X)
    path.chmod(0o600)
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_mode) or fsync(descriptor)
    )
    fm.save(path, X + 1)
    draft, folder = synced
    assert stat.S_IMODE(draft) == stat.S_IMODE(path.stat().st_mode) == 0o600 and stat.S_ISDIR(folder)
    assert_same(fm.load(path), X + 1)
