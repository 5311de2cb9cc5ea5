"""The conservation law ρₜ + ∇·(ρ V) = 0, by finite volumes."""
