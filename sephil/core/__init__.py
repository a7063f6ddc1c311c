"""The vocabulary: records, settings, nerves and errors."""
