"""What each planner decides, as it stands in a plan."""
