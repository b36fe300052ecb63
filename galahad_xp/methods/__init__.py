"""One algorithm each, written once for every device."""
