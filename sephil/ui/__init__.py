"""The command line, the terminal display and the report."""
