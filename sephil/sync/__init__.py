"""Where the stimuli are, and the sweeps cut at them."""
