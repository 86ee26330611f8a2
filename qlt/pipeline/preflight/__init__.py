"""What is decided before a shot is paid for: checks, the plan, and the outlook of a dry run."""
