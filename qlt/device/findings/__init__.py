"""What a fitted device says, in a lab's terms."""
