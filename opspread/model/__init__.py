"""What evolves, for how long, under which gates, and the shape of the results."""
