"""Internal: one fit for each of several studies. Import from ``skcapture``."""
