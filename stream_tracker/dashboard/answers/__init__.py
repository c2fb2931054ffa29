"""What the API answers: functions of a moment and a query that give plain data."""
