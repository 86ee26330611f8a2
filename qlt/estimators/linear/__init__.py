"""The bilinear least squares that all stages share, what it determines, and its goodness of fit."""
