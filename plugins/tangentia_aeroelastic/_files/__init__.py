"""Reading an aircraft from the files and conventions of other tools."""
