"""A Gaussian process on the latest stretch of each series and its known covariates."""
