"""A whole chip on one screen and on one page."""
