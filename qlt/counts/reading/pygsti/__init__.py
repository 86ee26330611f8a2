"""The data sets of gate set tomography, as pyGSTi stores them."""
