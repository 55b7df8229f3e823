"""The default discretiser: the method, then its limits, its starts and its descents."""
