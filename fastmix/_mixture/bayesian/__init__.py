"""Variational Bayesian Gaussian mixtures."""
