"""Time, frames, elements, forces and propagation, in km, s and rad on GCRF axes."""
