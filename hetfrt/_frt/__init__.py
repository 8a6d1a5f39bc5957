"""The randomization test for treatment effect variation."""
