"""What a study is given, the work on each case, and what it finds."""
