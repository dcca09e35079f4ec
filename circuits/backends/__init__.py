"""What turns circuits into bits: simulators, and IBM's service."""
