"""Tables: CSV, its relatives, and workbooks."""
