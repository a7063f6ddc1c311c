"""The view in the browser: a server that only reads the recording, and its page."""
