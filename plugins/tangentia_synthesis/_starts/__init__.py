"""Where descents begin: the kinds of start, how each is stabilised, and which ones go on."""
