"""The model that is reduced: its split from the source, its coordinates, its norm and its error."""
