"""All that only the echo needs: its random states, its circuit, and the quick ways to simulate that."""
