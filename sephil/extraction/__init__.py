"""The methods that turn sweeps into an estimate of the response."""
