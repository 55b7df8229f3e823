"""The forms that a controller may be held to."""
