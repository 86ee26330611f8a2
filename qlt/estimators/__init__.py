"""From frequencies to SPAM, maps and generators. Nothing here knows of files or config."""
