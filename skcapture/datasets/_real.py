"""Published studies: one that comes with the package, and three that are downloaded."""

import io
from importlib.resources import files

import pandas as pd

from skcapture.data._frame import make_capture_frame
from skcapture.data._names import FIRST_CAPTURE
from skcapture.data._reading_note import ReadingNote, note_reading
from skcapture.datasets._download import DataHome, cached_bytes

# The data folder of the R package PL.popN 1.2.
_BASE_URL = (
    "https://raw.githubusercontent.com/cran/PL.popN/09a5944c86dfebb0af5aea6f293e98a11052379d/data"
)
# Each file's checksum, which a download and a cached copy must both have.
_SHA256 = {
    "bird.txt": "ab0ef1b27f04de8cb433053526dec0ca99b18d4863de003524c6919543fd5f71",
    "mouse.txt": "664d66688217333289863cc6fc5ee6429fce369c8fc5e2d65c32e1ef06a3a300",
    "possum.txt": "3b834cb12eeb190e8d880bbe1a474383abc96fa9f00f493c86b569c0a223e702",
}


def load_deer_mice() -> pd.DataFrame:
    """Load a study of deer mice at East Stuart Gulch, Colorado: 38 animals on 6 occasions.

    V. Reid collected the data. Otis, Burnham, White and Anderson (1978) distributed them and
    Huggins (1991) printed the table. This copy was exported from the R package VGAM 1.1-7, which
    classes the two semi-adults as adults.

    Returns
    -------
    pandas.DataFrame
        A capture frame with ``weight[1]`` (one weighing, in grams), ``sex`` and ``age``.
    """
    with (files("skcapture.datasets") / "_files" / "deer_mice.csv").open("rb") as file:
        frame = pd.read_csv(file, dtype={"weight[1]": float})
    subject = "Deer mice (Peromyscus maniculatus) at East Stuart Gulch, Colorado."
    note_reading(frame, ReadingNote("datasets.load_deer_mice()", subject=subject))
    return frame


def fetch_prinia(
    *, data_home: DataHome = None, download_if_missing: bool = True, first_capture: bool = False
) -> pd.DataFrame:
    """Download a study of yellow-bellied prinias: 164 birds on 17 occasions.

    The birds were caught at Mai Po, Hong Kong, in 1993. The data are from Hwang and Huang (2003),
    by way of the R package PL.popN. This copy has 205 captures where the papers had 206, so its
    estimates differ from theirs.

    Parameters
    ----------
    data_home : path, optional
        The folder in which downloads are cached. By default it is the environment variable
        ``SKCAPTURE_DATA``, or else ``~/skcapture_data``.
    download_if_missing : bool, default=True
        Whether to download the data if they are not in the cache. If False, that is an error.
    first_capture : bool, default=False
        Whether to add a column with the occasion of each animal's first capture, which a model
        with a behavioural response needs.

    Returns
    -------
    pandas.DataFrame
        A capture frame of counts, with ``wing_length[1]`` in millimetres.

    Raises
    ------
    OSError
        If the file is not in the cache and cannot be downloaded, or its checksum is wrong.
    """
    return _fetch("bird.txt", "wing_length", 17, data_home, download_if_missing, first_capture)


def fetch_harvest_mouse(
    *, data_home: DataHome = None, download_if_missing: bool = True, first_capture: bool = False
) -> pd.DataFrame:
    """Download a study of harvest mice in Taiwan in 2008: 142 animals on 14 occasions.

    From Stoklosa, Hwang, Wu and Huggins (2011), by way of the R package PL.popN. Each mass is the
    mean of the animal's weighings, which the source does not give separately. An
    ``error_variance`` for it is therefore that of a typical mean, and the correction is
    approximate.

    Parameters
    ----------
    data_home, download_if_missing, first_capture
        As for :func:`fetch_prinia`.

    Returns
    -------
    pandas.DataFrame
        A capture frame of counts, with ``mass[1]`` in grams.
    """
    return _fetch("mouse.txt", "mass", 14, data_home, download_if_missing, first_capture)


def fetch_pygmy_possum(
    *, data_home: DataHome = None, download_if_missing: bool = True, first_capture: bool = False
) -> pd.DataFrame:
    """Download a study of mountain pygmy possums in 2003: 43 animals on 5 occasions.

    From Heinze, Broome and Mansergh (2004), by way of the R package PL.popN.

    Parameters
    ----------
    data_home, download_if_missing, first_capture
        As for :func:`fetch_prinia`.

    Returns
    -------
    pandas.DataFrame
        A capture frame of counts, with ``mass[1]`` in grams.
    """
    return _fetch("possum.txt", "mass", 5, data_home, download_if_missing, first_capture)


def _fetch(
    file: str,
    covariate: str,
    n_occasions: int,
    data_home: DataHome,
    download_if_missing: bool,
    first_capture: bool,
) -> pd.DataFrame:
    """Read one of PL.popN's tables as a capture frame.

    Its columns are ``y``, the number of captures; ``x``, the covariate; and ``t1``, the occasion
    of the first capture.
    """
    content = cached_bytes(f"{_BASE_URL}/{file}", _SHA256[file], data_home, download_if_missing)
    table = pd.read_csv(io.BytesIO(content), sep=r"\s+").reset_index(drop=True)
    exact = {FIRST_CAPTURE: table["t1"]} if first_capture else None
    return make_capture_frame(table["y"], {covariate: table["x"]}, exact, n_occasions=n_occasions)
