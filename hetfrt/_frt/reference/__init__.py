"""The reference distribution: how many draws are as extreme as the data, at given effects."""
