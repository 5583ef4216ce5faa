"""Internal: tables that set fits side by side. Import the functions from ``skcapture``."""
