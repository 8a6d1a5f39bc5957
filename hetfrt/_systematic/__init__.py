"""How much of the variation in effects the covariates explain."""
