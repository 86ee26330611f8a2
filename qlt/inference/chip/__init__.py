"""From the analyses of many patches to the numbers and the verdict of a chip."""
