"""What is read from the continuous controller before anything is fitted."""
