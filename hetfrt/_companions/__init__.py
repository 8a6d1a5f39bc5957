"""The methods that the paper sets beside the randomization test."""
