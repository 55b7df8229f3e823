"""What a design keeps small. The built-in goals use only the public members of `Loop`."""
