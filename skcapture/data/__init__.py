"""Internal: the capture frame, its checks and the design matrix.

The user's input takes three steps here:

1. ``_inputs`` gathers the arguments of ``fit`` into named columns, whose names give their roles.
2. ``_validate`` checks those columns once, and turns them into a ``Study``.
3. ``_coding`` turns a study and a ``Formula`` into a ``Design``, centred and scaled for the solver.

Past this layer there are only arrays, and animals run along their last axis. In shapes, n is the
number of rows, t the number of occasions and m the number of readings of one covariate.
"""
