"""Internal: the capture frame, its checks and the design matrix.

Below this layer there are only arrays, and animals run along their last axis.
"""
