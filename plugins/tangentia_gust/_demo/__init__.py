"""A synthetic business jet, and the study that `tangentia demo` runs on it."""
