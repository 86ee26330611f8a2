"""The report's tables, as plain text that the terminal aligns and the page marks up."""
