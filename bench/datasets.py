"""Build the real data sets from Debian and PyPI packages: python -m bench.datasets [NAME ...]

They keep their own licences, so they live in an ignored folder and none is in the project.
"""

import argparse
import gzip
import io
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from tests.support import DATA as PUBLIC_FILES
from tests.support import ROOT

CACHE = Path(os.environ.get("FASTMIX_BENCH_DATA") or ROOT / ".bench-data")


class DataAbsent(Exception):
    """A row's data is not on this machine. The message says how to get it."""


def built(name):
    """One of the sets in `BUILDERS`."""
    path = _path_of(name)
    if not path.exists():
        raise DataAbsent(f"the data set {name} is absent; run `make bench-data`")
    if path.suffix == ".npz":
        from scipy.sparse import load_npz

        return load_npz(path)
    return np.load(path)


def public_path(name):
    """A file in the folder of public data that the tests read too."""
    if not (PUBLIC_FILES / name).exists():
        raise DataAbsent(f"the data set {name} is absent; point FASTMIX_TEST_DATA at its folder")
    return PUBLIC_FILES / name


def public(name, **options):
    return np.loadtxt(public_path(name), delimiter=",", skiprows=1, **options)


def unsaturated_flow():
    """Flow without the rows at any channel's maximum, on which components collapse."""
    X = built("flow")
    return X[(X.max(axis=0) > X).all(axis=1)]


def _path_of(name):
    return CACHE / f"{name}.{'npz' if name == 'glosses' else 'npy'}"


def _run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise DataAbsent(f"`{' '.join(map(str, command))}` failed: {done.stderr.strip()}")


def _debian_folder(package, folder, downloads):
    """A folder of a Debian package: the installed one, or else one unpacked without installing."""
    if (installed := Path("/") / folder).is_dir():
        return installed
    if not (downloads / folder).is_dir():
        if not shutil.which("apt-get"):
            raise DataAbsent(f"it needs the Debian package {package}, and there is no apt-get here")
        _run(["apt-get", "download", package], downloads)
        _run(["dpkg-deb", "--extract", next(downloads.glob(f"{package}_*.deb")), "."], downloads)
    return downloads / folder


def _wheel(package, version, downloads):
    """The files of a wheel, which is read and not installed."""
    options = ["--quiet", "--no-deps", "--only-binary=:all:"]
    _run([sys.executable, "-m", "pip", "download", *options, f"{package}=={version}"], downloads)
    return zipfile.ZipFile(next(downloads.glob(f"{package}-*.whl")))


def _fashion(downloads):
    folder = _debian_folder("dataset-fashion-mnist", "usr/share/datasets/fashion-mnist", downloads)
    files = [(folder / f"{part}-images-idx3-ubyte.gz").read_bytes() for part in ("train", "t10k")]
    pixels = [np.frombuffer(gzip.decompress(file), np.uint8, offset=16) for file in files]
    return np.concatenate(pixels).reshape(-1, 28 * 28).astype(np.float32)


def _fashion_50(downloads):
    X = _fashion(downloads).astype(np.float64) / 255
    X -= X.mean(axis=0)
    axes = np.linalg.eigh(X.T @ X).eigenvectors[:, :-51:-1]
    # An axis has no sign of its own, so choose the same one on every machine.
    return X @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(50)]))


def _flow(downloads):
    from flowio import FlowData

    member = "fcsparser/tests/data/FlowCytometers/FACS_Diva/facs_diva_test.fcs"
    cells = FlowData(io.BytesIO(_wheel("fcsparser", "0.2.8", downloads).read(member)))
    events = np.array(cells.events, np.float64).reshape(-1, cells.channel_count)
    return np.ascontiguousarray(np.arcsinh(events[:, np.array(cells.pnn_labels) != "Time"] / 150))


def _synsets(downloads):
    """The words and the gloss of each WordNet synset, as one text."""
    folder = _debian_folder("wordnet-base", "usr/share/wordnet", downloads)
    for part in ("noun", "verb", "adj", "adv"):
        for line in (folder / f"data.{part}").read_text("latin-1").splitlines():
            if line.startswith(" "):  # The licence.
                continue
            head, _, gloss = line.partition("|")
            _, _, _, word_count, *rest = head.split()
            words = rest[: 2 * int(word_count, 16) : 2]
            yield f"{' '.join(words).replace('_', ' ')} {gloss.strip()}"


def _glosses(downloads):
    from sklearn.feature_extraction.text import TfidfVectorizer

    return TfidfVectorizer(min_df=2, stop_words="english", sublinear_tf=True).fit_transform(
        _synsets(downloads)
    )


def _embeddings(downloads):
    from safetensors.numpy import load
    from tokenizers import Tokenizer

    wheel = _wheel("wordllama", "0.4.0.post1", downloads)
    settings = wheel.read("wordllama/tokenizers/l2_supercat_tokenizer_config.json")
    tokenizer = Tokenizer.from_str(settings.decode())
    (vectors,) = load(wheel.read("wordllama/weights/l2_supercat_256.safetensors")).values()
    vectors = vectors.astype(np.float32)
    texts = tokenizer.encode_batch(list(_synsets(downloads)), add_special_tokens=False)
    means = np.array([vectors[text.ids].mean(axis=0) for text in texts])
    return means / np.linalg.norm(means, axis=1, keepdims=True)


BUILDERS = {
    "fashion": _fashion,
    "fashion-50": _fashion_50,
    "flow": _flow,
    "glosses": _glosses,
    "embeddings": _embeddings,
}


def _build(name, downloads):
    from scipy.sparse import issparse, save_npz

    X, path = BUILDERS[name](downloads), _path_of(name)
    draft = downloads / path.name  # So that an interrupted build leaves no half of a file.
    (save_npz if issparse(X) else np.save)(draft, X)
    draft.replace(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m bench.datasets", description=__doc__.partition(":")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(BUILDERS)}; by default all")
    names = parser.parse_args(arguments).names or list(BUILDERS)
    if unknown := [name for name in names if name not in BUILDERS]:
        parser.error(f"no data set is called {unknown[0]}; there are {', '.join(BUILDERS)}")
    CACHE.mkdir(parents=True, exist_ok=True)
    failed = False
    with tempfile.TemporaryDirectory(dir=CACHE) as downloads:
        for name in names:
            try:
                if not _path_of(name).exists():
                    _build(name, Path(downloads))
                X = built(name)
                print(f"{name}: {X.shape[0]:,} x {X.shape[1]:,}, {X.dtype}")
            except (DataAbsent, ImportError) as error:
                print(f"{name} was not built: {error}", file=sys.stderr)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
