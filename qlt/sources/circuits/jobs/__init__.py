"""Jobs: submitted once, stored as they finish, and resumed."""
