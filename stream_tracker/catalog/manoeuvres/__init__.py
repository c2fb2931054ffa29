"""Manoeuvre detection, and custody across a manoeuvre."""
