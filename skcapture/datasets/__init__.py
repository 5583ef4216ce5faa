"""Real and simulated capture-recapture studies."""

from skcapture.datasets._real import (
    fetch_harvest_mouse,
    fetch_prinia,
    fetch_pygmy_possum,
    load_deer_mice,
)
from skcapture.datasets._simulate import SimulatedStudy, make_study

__all__ = [
    "SimulatedStudy",
    "fetch_harvest_mouse",
    "fetch_prinia",
    "fetch_pygmy_possum",
    "load_deer_mice",
    "make_study",
]
