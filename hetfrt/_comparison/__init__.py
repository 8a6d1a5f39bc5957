"""Results of several analyses, side by side."""
