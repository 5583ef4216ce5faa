"""Internal: estimators that wrap another. Import them from ``skcapture``."""
