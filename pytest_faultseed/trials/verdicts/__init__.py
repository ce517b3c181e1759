"""What to run next for a seed, and what the outcomes prove. No processes, files or clock."""
