"""Site-frequency spectra that are pooled over loci: their expectation, their files and their fit."""
