"""What the API answers: functions of a snapshot and a query that give plain data."""
