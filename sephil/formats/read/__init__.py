"""Other people's files, each read as a stream of chunks."""
