"""How often the mixtures find the right answer."""
