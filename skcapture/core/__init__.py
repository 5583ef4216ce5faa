"""Internal: the solver, the variances, the intervals and the count distributions.

A method is two functions of its parameters ``theta``, for each animal caught: an estimating
function ``psi``, and a contribution ``h``, which is the number of animals that it stands for.
With row weights w,

    theta solves  sum w psi(theta) = 0,    and the size is  N = sum w h(theta).

For a likelihood, psi is the score and h is one over the probability of being caught at all
(Horvitz and Thompson 1952). Everything here is written once against that pair, with NumPy and
SciPy only. In shapes, k is the number of parameters and n the number of rows, which lie along the
last axis. In equations, n is the number of animals seen.

The modules, in the order in which a fit meets them:

- ``_system`` binds a method to its data, and sums it over the rows.
- ``_solver`` finds theta. ``_batch`` does so for many resamples at once, and ``_penalty`` adds the
  penalty for small studies.
- ``_linearization`` expands the equations about their root. From that ``_variance`` gives the
  variances, and ``_intervals`` the intervals that rest on them.
- ``_surface`` makes the size a parameter of the likelihood, ``_paths`` solves for theta at each
  fixed size, ``_profile`` searches along the sizes, and ``_tail_areas`` averages profiles.

The others are parts from which methods are built.
"""
