"""What the Loewner framework leaves open: the samples, the order, and what to do about spurious poles."""
