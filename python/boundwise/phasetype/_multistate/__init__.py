"""Multi-state models of a long table of visits, with covariates, epochs and hidden phases."""
