"""Lab Streaming Layer: amplifiers in, results out."""
