"""From results to summaries, tables and files."""
