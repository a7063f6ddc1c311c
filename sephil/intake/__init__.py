"""What devices and files share: channels and units, time stamps and counters, text."""
