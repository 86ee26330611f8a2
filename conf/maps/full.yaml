# Full Kraus rank, d².
rank: null
