"""The summary and plots of a randomization test. They read only what a result keeps."""
