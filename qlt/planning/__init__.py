"""Before the shots are paid for: which circuits to run, and what they will tell."""
