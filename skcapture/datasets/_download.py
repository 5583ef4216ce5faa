"""A cache of downloaded files, checked against their hashes."""

import hashlib
import os
import tempfile
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

DataHome = str | os.PathLike[str] | None

_TIMEOUT_SECONDS = 30
_MOST_BYTES = 10_000_000


def cached_bytes(url: str, sha256: str, data_home: DataHome, download_if_missing: bool) -> bytes:
    home = data_home or os.environ.get("SKCAPTURE_DATA") or "~/skcapture_data"
    path = Path(home).expanduser() / url.rpartition("/")[2]
    state = "is not in the cache"
    if path.is_file():
        if hashlib.sha256(content := path.read_bytes()).hexdigest() == sha256:
            return content
        state = "is damaged (its checksum is wrong)"
    if not download_if_missing:
        raise OSError(f"{path} {state}, and download_if_missing is False. Set it to True.")
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(_MOST_BYTES)
    except (OSError, HTTPException) as error:
        if hasattr(error, "close"):
            error.close()
        raise OSError(
            f"{path} {state}, and could not be downloaded ({error}). If this machine is offline, "
            f"fetch {url} elsewhere and save it at that path. load_deer_mice and make_study need "
            "no network."
        ) from None
    if (found := hashlib.sha256(content).hexdigest()) != sha256:
        raise OSError(
            f"The download from {url} has the SHA-256 checksum {found}, not {sha256}, so it was "
            "not kept. Try again; a proxy may have altered it."
        )
    _write_atomically(path, content)
    return content


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder) / path.name
        partial.write_bytes(content)
        partial.replace(path)
