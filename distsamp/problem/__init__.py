"""What is asked: inputs, targets and the simulator. Knows NumPy and SciPy alone."""
