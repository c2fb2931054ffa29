"""The product beside other libraries. A worker runs in its own process, and imports nothing of the product."""
