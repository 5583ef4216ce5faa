"""Internal: the wrappers that refit many times. Import them from ``skcapture``."""
