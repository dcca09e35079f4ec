"""What holds no physics: errors, limits, progress, text, and files that are whole or absent."""
