"""Internal: wrappers for missing covariates. Import them from ``skcapture``."""
