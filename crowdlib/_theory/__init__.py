"""Theory: speed laws, penalties, velocity profiles, sensing regions and Nash equilibria."""
