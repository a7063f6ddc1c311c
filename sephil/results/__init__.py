"""What users get back, with its tables, plots and conversions."""
