"""Real and simulated capture-recapture studies."""

from skcapture.datasets._real import (
    fetch_harvest_mouse,
    fetch_prinia,
    fetch_pygmy_possum,
    load_deer_mice,
)
from skcapture.datasets._simulate import SimulatedStudy, make_study
from skcapture.datasets._simulate_sexes import make_two_sex_study, make_whale_sharks
from skcapture.datasets._simulate_times import make_capture_times

__all__ = [
    "SimulatedStudy",
    "fetch_harvest_mouse",
    "fetch_prinia",
    "fetch_pygmy_possum",
    "load_deer_mice",
    "make_capture_times",
    "make_study",
    "make_two_sex_study",
    "make_whale_sharks",
]
