"""A cache of downloaded files, checked against their hashes."""

import os
from pathlib import Path

# The cache's folder, or None for the default one.
DataHome = str | os.PathLike[str] | None

# A download fails if the server is silent for this long.
_TIMEOUT_SECONDS = 30


def cached_bytes(url: str, sha256: str, data_home: DataHome, download_if_missing: bool) -> bytes:
    """Return a file's content from the cache, downloading it first if it is absent or damaged."""
    import pooch

    file_name = url.rpartition("/")[2]
    path = _cache_folder(data_home).expanduser() / file_name
    if path.is_file() and pooch.file_hash(str(path)) == sha256:
        return path.read_bytes()
    state = "is damaged (its checksum is wrong)" if path.is_file() else "is not in the cache"
    if not download_if_missing:
        raise OSError(f"{path} {state}, and download_if_missing is False. Set it to True.")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(url, sha256, path.name, path.parent, downloader=downloader)
    except OSError as error:
        raise OSError(
            f"{path} {state}, and could not be downloaded ({error}). If this machine is offline, "
            f"fetch {url} elsewhere and save it at that path. load_deer_mice and make_study need "
            "no network."
        ) from None
    except ValueError:
        raise OSError(
            f"The download from {url} does not have the SHA-256 checksum {sha256}, so it was not "
            "kept. Try again; a proxy may have altered it."
        ) from None
    return path.read_bytes()


def _cache_folder(data_home: DataHome) -> Path:
    if data_home:
        return Path(data_home)
    from_environment = os.environ.get("SKCAPTURE_DATA")
    if from_environment:
        return Path(from_environment)
    return Path("~/skcapture_data")
