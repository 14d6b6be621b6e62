"""What happens to patients: their outcomes, and when their responses come."""
