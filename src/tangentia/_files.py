"""Loading and saving, through the file-format plugins."""
