"""Finding the faulty samples of a table, for both realisers."""
