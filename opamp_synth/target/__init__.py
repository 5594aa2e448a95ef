"""The transfer function to realise, and the ways to write one."""
