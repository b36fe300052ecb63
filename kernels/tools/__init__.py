"""What builds the host's extension module. None of it is installed."""
