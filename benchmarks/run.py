"""Time skcapture beside VGAM and beside itself, and print Markdown tables.

    python benchmarks/run.py [default] [vgam] [loop] [resamples] [profiles] [methods] [scaling]

With no arguments it runs them all. `vgam` needs R with VGAM (on Debian, r-base-core and
r-cran-vgam). Every time is of whole fits with their standard errors and checks, on one core.
"""

import argparse
import warnings

from _default_answer import default
from _peers import loop, vgam
from _relative import methods, profiles, resamples
from _scaling import scaling
from threadpoolctl import threadpool_limits

import skcapture as sk


def main():
    every_part = (default, vgam, loop, resamples, profiles, methods, scaling)
    parts = {part.__name__: part for part in every_part}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", sk.UnstableEstimateWarning)
    with threadpool_limits(1):
        for name in chosen:
            parts[name]()


if __name__ == "__main__":
    main()
