"""What the device model says of waits and circuits that were never measured."""
