"""What users touch: the accessors."""
