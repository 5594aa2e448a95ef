"""From a transfer function to stages and standard parts."""
