"""Speed, memory and accuracy, each measured beside its baseline. Run scripts/benchmark."""
