"""Goals for `tg.synthesise` that are measured on the full models."""
