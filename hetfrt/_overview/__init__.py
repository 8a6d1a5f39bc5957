"""One call that runs whichever analyses suit the experiment, and reports them together."""
