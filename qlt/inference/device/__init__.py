"""What the device model says: a lab's numbers, drift, and the causes of memory."""
