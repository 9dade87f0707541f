"""Hidden Markov models: mixtures whose labels form a chain."""
