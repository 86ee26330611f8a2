"""The first stage: the initial state, the POVM, and the gauge between them."""
