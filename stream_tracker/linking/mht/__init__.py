"""Multiple hypothesis tracking (MHT): grows pairs into competing hypotheses."""
