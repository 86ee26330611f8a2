# The Kraus rank that the data support, at each time.
rank: auto
