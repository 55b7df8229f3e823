"""The aircraft's models and signals, where it flies, and the gusts and turbulence that it meets."""
