"""From resampled generators to intervals on their terms."""
