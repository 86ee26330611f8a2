"""What single cells mean: numbers, times, labels and sequences, as people write them."""
