"""The device model: named physical terms, fitted to the counts by likelihood."""
