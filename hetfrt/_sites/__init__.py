"""How far average effects differ between the sites of a trial."""
