"""The ground that everything stands on: plain data, seeds, linear algebra, messages, workers."""
