"""From the rows of any format to ``Counts``, with their jobs and patches."""
