"""A plant under a controller, as goals see it."""
