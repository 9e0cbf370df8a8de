"""Methods that choose where to simulate: the driver picks sites, and tasks run their batches."""
