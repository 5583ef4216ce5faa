"""Population size from capture-recapture data, with noisy or missing covariates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skcapture.utils._version import __version__ as __version__

if TYPE_CHECKING:
    from skcapture._api import *  # noqa: F403
else:
    # The names load on first use, so that the command line's help needs no scikit-learn.

    def __getattr__(name: str) -> Any:
        if name in ("base", "datasets", "diagnostics", "io", "plotting"):
            return import_module(f"skcapture.{name}")
        # Tools probe modules for private names, which must not cause the import.
        if name == "__all__" or not name.startswith("_"):
            api = import_module("skcapture._api")
            for public_name in [*api.__all__, "__all__"]:
                globals()[public_name] = getattr(api, public_name)
        if name not in globals():
            raise AttributeError(f"module 'skcapture' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
