"""What every layer may use and that needs no NumPy: argument checks, size limits, tables, files, progress."""
