"""Internal: the solver, the variances, the intervals and the count distributions.

A method is two functions of its parameters for each animal caught: an estimating function
``psi`` and a contribution ``h``, the number of animals that it stands for. Everything here is
written once against that pair, with NumPy and SciPy only.
"""
