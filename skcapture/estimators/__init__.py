"""Internal: one file for each method. Import the estimators from ``skcapture``."""
